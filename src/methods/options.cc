#include "methods/options.h"

namespace cubimax {

SolverOptions default_solver_options(MethodKind method, const ProblemTraits& problem) {
  SolverOptions options{.method = method, .batch = 128};
  options.ascent = problem.network ? InnerLimit{3, 0.1} : InnerLimit{20, 1e-10};
  switch (method) {
    case MethodKind::cubic:
      options.batch_rule = BatchRuleKind::variance;
      options.batch = 96;
      options.hessian_batch = 32;
      options.eta = 1;
      options.metric = problem.network ? MetricKind::kronecker : MetricKind::euclidean;
      options.momentum = problem.network ? 0.8 : 0;
      options.lanczos_steps = problem.network ? 1 : 50;
      break;
    case MethodKind::gda:
      options.learning_rate = problem.network ? 0.25 : 0.01;
      break;
    case MethodKind::adam:
      options.learning_rate = 0.01;
      options.momentum = 0.9;
      break;
  }
  return options;
}

Budget default_budget(const ProblemTraits& problem) {
  return problem.network ? Budget{.epochs = 20} : Budget{.iterations = 100000};
}

}  // namespace cubimax
