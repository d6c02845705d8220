#include "run/solve.h"

#include "console.h"
#include "describe.h"
#include "solve_line.h"

namespace cubimax {

void run_solve(Communicator& communicator, const Arguments& arguments) {
  CommandLine line = solve_line();
  if (!line.parse(communicator, arguments)) return;

  std::vector<Setting> settings;
  ProgressStyle progress{};
  communicator.agree([&] {
    progress = progress_style(line);
    settings = settings_of(line);
  });
  Console console(progress);
  const Summary summary = solve(communicator, settings, line.has("overwrite"), console);
  communicator.on_root([&] {
    const std::string output = parse_settings(settings, true).output;
    if (summary.already_finished) fmt::print("{} has already finished, so nothing is changed.\n", output);
    describe_run(output);
  });
}

}  // namespace cubimax
