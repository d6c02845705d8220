#include "run/solve.h"

#include "command/console.h"
#include "command/describe.h"
#include "command/solve_line.h"

namespace cubimax {

void run_solve(Communicator& communicator, const Arguments& arguments, Problem* user) {
  CommandLine line = solve_line(user);
  if (!line.parse(communicator, arguments)) return;

  std::vector<Setting> settings;
  ProgressStyle progress{};
  communicator.agree([&] {
    progress = progress_style(line);
    settings = settings_of(line, user);
  });
  Console console(progress);
  const RunSummary summary = solve(communicator, {settings, user, nullptr, line.has("overwrite")}, console);
  communicator.on_root([&] {
    const std::string output = parse_settings(settings, user).output;
    if (summary.already_finished) fmt::print("{} has already finished, so nothing is changed.\n", output);
    describe_run(output);
  });
}

}  // namespace cubimax
