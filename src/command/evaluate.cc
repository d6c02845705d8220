#include "command/command_line.h"
#include "command/reading_options.h"
#include "kernels/denormals.h"
#include "run/finished_run.h"
#include "run/summary.h"

namespace cubimax {

void run_evaluate(Communicator& communicator, const Arguments& arguments, Problem* user) {
  CommandLine line(
      "evaluate", "RUN [options]",
      "Scores a finished run, and prints the figures as JSON. A classifier faces the paper's attack:\n"
      "40 ascent steps of min(0.1, 0.2/penalty) on each sample.",
      "mpirun -n 2 cubimax evaluate run --split test");
  line.expect_operands("a run folder", 1, 1);
  line.add("data", "DATA.h5", "The data set (default: the run's own)");
  line.add("split", "NAME", "train or test (default: test, if the data set has one)");
  add_reading_options(line);
  if (!line.parse(communicator, arguments)) return;

  std::string split;
  communicator.agree([&] { split = line.one_of("split", {"train", "test"}); });
  const FlushDenormals flush;
  const FinishedRun run = open_run(communicator, {line.operands().front(), line.value_or("data", ""), split,
                                                  reading_settings(line), user});
  const Scores scores = run.task->score(run.x, kAllRows);
  if (communicator.is_root()) fmt::print("{}", to_json(scores));
}

}  // namespace cubimax
