#include "command/command_line.h"
#include "command/reading_options.h"
#include "command/terminal.h"
#include "run/assess.h"
#include "run/summary.h"

namespace cubimax {

void run_evaluate(Communicator& communicator, const Arguments& arguments, const Catalog& catalog) {
  CommandLine line(
      "evaluate", "RUN [options]",
      "Scores a finished run, and prints the figures as JSON. An adversarial run faces the paper's attack:\n"
      "40 ascent steps of min(0.1, 0.2/penalty) on each sample.",
      "mpirun -n 2 cubimax evaluate run --split test");
  line.expect_operands("a run folder", 1, 1);
  line.add("data", "DATA.h5", "The data set (default: the run's own)");
  line.add("split", "NAME", "train or test (default: test, if the data set has one)");
  line.add("final-samples", "N", "Use a stratified sample of at most N rows (default: all)");
  add_progress_option(line);
  add_reading_options(line, catalog);
  if (!line.parse(communicator, arguments)) return;

  RowsRequest rows{.path = line.value_or("data", ""), .reading = reading_settings(line, catalog)};
  Index samples = 0;
  std::optional<StageMeter> meter;
  Trained trained;
  communicator.agree([&] {
    rows.split = line.one_of("split", {"train", "test"});
    samples = line.number<Index>("final-samples", kCount).value_or(kAllRows);
    meter.emplace(progress_style(line), stderr);
    trained = read_trained(catalog, line.operands().front());
  });
  const ScopedValue shown(communicator.watch().show, std::ref(*meter));
  const Scores scores = evaluate({communicator, catalog, trained, rows}, samples);
  meter.reset();
  if (communicator.is_root()) fmt::print("{}", to_json(scores));
}

}  // namespace cubimax
