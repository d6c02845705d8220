#include "run/solve.h"

#include "command/console.h"
#include "command/describe.h"
#include "command/signals.h"
#include "command/solve_line.h"

namespace cubimax {

void run_solve(Communicator& communicator, const Arguments& arguments, const Catalog& catalog) {
  CommandLine line = solve_line(catalog);
  if (!line.parse(communicator, arguments)) return;

  const StopDeadline deadline(communicator);
  std::vector<Setting> settings;
  ProgressStyle progress{};
  communicator.agree([&] {
    progress = progress_style(line);
    settings = settings_of(line, catalog);
  });
  Console console(progress);
  const RunSummary summary =
      solve(communicator, {catalog, settings, nullptr, line.has("overwrite")}, console);
  communicator.on_root([&] {
    if (summary.outcome.status == Status::interrupted) {
      throw Error(
          ExitStatus::interrupted,
          fmt::format("stopped by a signal after {} iterations, with the checkpoint {}. Go on with --resume.",
                      summary.outcome.iterations, RunFolder(summary.options.output).checkpoint().string()));
    }
    console.finish();
    const std::string output = parse_settings(catalog, settings).output;
    if (summary.already_finished) fmt::print("{} has already finished, so nothing is changed.\n", output);
    describe_run(output);
  });
}

}  // namespace cubimax
