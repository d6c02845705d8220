#include "command/command_line.h"
#include "command/import_options.h"
#include "command/reading_options.h"
#include "command/terminal.h"
#include "io/files.h"
#include "run/assess.h"
#include "run/summary.h"

namespace cubimax {
namespace {

/// In ascending order, each once.
std::vector<double> given_radii(const CommandLine& line) {
  std::vector<double> radii =
      line.number<std::vector<double>>("radii", kNonNegative).value_or(std::vector<double>());
  std::ranges::sort(radii);
  radii.erase(std::unique(radii.begin(), radii.end()), radii.end());
  return radii;
}

/// A new threat without a radius takes the largest of the `radii`.
void choose_radius(const CommandLine& line, const std::vector<double>& radii, Trained& trained,
                   RowsRequest& rows) {
  const std::string threat = lower_case(line.value_or("threat", ""));
  if (!threat.empty() && leave_threat(trained, threat) && threat != "penalty" && !radii.empty() &&
      !line.has("radius"))
    rows.adversary.push_back({"radius", radii.back()});
}

/// For `report`. The figures are printed already, so a folder that can't be written costs only a note.
void keep_radii(const FinishedRun& run, const std::vector<Scores>& figures) {
  std::vector<std::string> names = {"radius"};
  for (const auto& figure : figures.front()) {
    if (figure.first != "radius") names.push_back(figure.first);
  }
  std::string text = join(names, ",") + '\n';
  for (const Scores& row : figures) {
    for (const std::string& name : names)
      text += fmt::format("{}{}", row.at(name), name == names.back() ? '\n' : ',');
  }
  try {
    write_text(RunFolder(run.options.output).radii(option_text(run.options, "threat")), text);
  } catch (const Error& error) {
    fmt::print(stderr, "`report` will lack these radii. {}\n", error.what());
  }
}

}  // namespace

void run_evaluate(Communicator& communicator, const Arguments& arguments, const Catalog& catalog) {
  CommandLine line("evaluate", "RUN [options]",
                   "Scores a finished run, and prints the figures as JSON. An adversarial run faces its own "
                   "threat, or the\n"
                   "one given here. Under the penalty that is the paper's attack, 40 ascent steps of "
                   "min(0.1, 0.2/penalty),\n"
                   "and the Wasserstein bound holds only if those find each maximum. In a ball it is "
                   "projected ascent with\n"
                   "restarts, and a stronger attack can only lower the robust accuracy.",
                   "mpirun -n 2 cubimax evaluate run --split test");
  line.expect_operands("a run folder", 1, 1);
  add_new_data_option(line);
  line.add("split", "NAME", "train, validation or test (default: test, if the data set has one)");
  line.add("final-samples", "N", "Use a stratified sample of at most N rows (default: all)");
  add_progress_option(line);
  add_threads_option(line, catalog);
  add_reading_options(line, catalog, kAdversaryGroup);
  const OptionSpec* threat = catalog.find("threat");
  if (threat != nullptr && threat->group == kAdversaryGroup) {
    line.add("radii", "R,R,R",
             "Also give the figures at each of these radii, and keep them in RUN for `report`",
             kAdversaryGroup);
  }
  add_reading_options(line, catalog);
  add_import_options(line, false);
  if (!line.parse(communicator, arguments)) return;

  RowsRequest rows{.path = line.data(),
                   .reading = reading_settings(line, catalog),
                   .adversary = reading_settings(line, catalog, kAdversaryGroup)};
  Index samples = 0;
  std::vector<double> radii;
  std::optional<StageMeter> meter;
  Trained trained;
  communicator.agree([&] {
    rows.split = line.one_of("split", {"train", "validation", "test"});
    rows.importing = import_options(line);
    samples = line.number<Index>("final-samples", kCount).value_or(kAllRows);
    if (samples == 0) line.refuse({"radii"}, "--final-samples above 0");
    radii = given_radii(line);
    meter.emplace(progress_style(line), stderr);
    trained = read_trained(catalog, line.operands().front());
    choose_radius(line, radii, trained, rows);
  });
  const ScopedValue shown(communicator.watch().show, std::ref(*meter));
  communicator.with_threads(threads_of(communicator, line, catalog), [&](Communicator& team) {
    const FinishedRun run(team, catalog, trained, rows);
    print_notes(team, run.notes);
    team.agree([&] {
      if (!radii.empty() && !threat->scope.holds(run.options)) line.refuse({"radii"}, threat->scope.needs);
    });
    const Scores scores = evaluate(run, samples);
    const std::vector<Scores> figures = radii.empty() ? std::vector<Scores>() : evaluate(run, samples, radii);
    if (!team.is_root()) return;
    meter.reset();
    fmt::print("{}", radii.empty() ? to_json(scores) : to_json(scores, figures));
    if (!radii.empty()) keep_radii(run, figures);
  });
}

}  // namespace cubimax
