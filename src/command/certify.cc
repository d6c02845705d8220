#include "command/command_line.h"
#include "command/reading_options.h"
#include "envelope/coordinator.h"
#include "kernels/denormals.h"
#include "methods/constants.h"
#include "methods/convergence.h"
#include "run/finished_run.h"
#include "run/summary.h"

namespace cubimax {

void run_certify(Communicator& communicator, const Arguments& arguments, Problem* user) {
  CommandLine line(
      "certify", "RUN [options]",
      "Tests whether a run's result is a local minimax point, on its training rows, and prints the verdict\n"
      "as JSON. Each Lanczos step passes over the samples, so give --samples for a large network.",
      "mpirun -n 2 cubimax certify run --samples 1000");
  line.expect_operands("a run folder", 1, 1);
  line.add("samples", "N", "Use a stratified sample of N rows (default: all)");
  line.add("tolerance", "E", "The tolerance of the verdict (default: the run's)");
  line.add("steps", "N", fmt::format("The most Lanczos steps (default {})", kCurvatureSteps));
  line.add("lipschitz-phi", "X",
           "The Lipschitz constant of the Hessian of Phi, for the paper's measure mu (default: from the "
           "run's --lipschitz2, if any)");
  line.add("data", "DATA.h5", "The data set (default: the run's own)");
  add_reading_options(line);
  if (!line.parse(communicator, arguments)) return;

  std::optional<Index> samples;
  std::optional<Index> steps;
  std::optional<double> tolerance;
  std::optional<double> lipschitz;
  communicator.agree([&] {
    samples = line.number<Index>("samples", kPositiveCount);
    steps = line.number<Index>("steps", kPositiveCount);
    tolerance = line.number<double>("tolerance", kNonNegative);
    lipschitz = line.number<double>("lipschitz-phi", kPositive);
  });
  const FlushDenormals flush;
  const FinishedRun run = open_run(communicator, {line.operands().front(), line.value_or("data", ""), "train",
                                                  reading_settings(line), user});
  const SolverOptions& solver = run.options.solver;
  if (!lipschitz && solver.lipschitz2) lipschitz = lipschitz_phi(solver);

  coordinate(communicator, run.task->envelope(), [&](Envelope& envelope) {
    const Conditions certificate =
        certify(envelope, run.x, std::min(samples.value_or(kAllRows), envelope.total_rows()),
                tolerance.value_or(solver.tolerance), steps.value_or(kCurvatureSteps), solver.seed);
    fmt::print("{}", to_json(certificate, solver.smooth, lipschitz));
  });
}

}  // namespace cubimax
