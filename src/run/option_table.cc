#include "run/option_table.h"

#include "run/bindings.h"

#define FIELD(member) (+[](RunOptions& options) -> auto& { return options.member; })

namespace cubimax {
namespace {

Scope for_methods(const std::string& names, const std::vector<MethodKind>& methods) {
  return {"--method " + names,
          [=](const RunOptions& o) { return std::ranges::count(methods, o.solver.method) > 0; }};
}

std::vector<OptionSpec> problem_options() {
  const Scope adversarial{"--problem adversarial",
                          [](const RunOptions& o) { return o.problem == ProblemKind::adversarial; }};
  const Scope shared_y{"a problem with a shared y",
                       [](const RunOptions& o) { return o.problem != ProblemKind::adversarial; }};
  const Scope mlp{"--model mlp",
                  [=](const RunOptions& o) { return adversarial.holds(o) && o.model == Model::mlp; }};
  const Scope layered{"--model cnn or mlp",
                      [=](const RunOptions& o) { return adversarial.holds(o) && o.model != Model::linear; }};
  const std::string group = "The problem";
  return {
      {group, "problem", choice(FIELD(problem), {"synthetic", "adversarial"}), "What to solve (required)"},
      {group, "data", path(FIELD(data), "DATA.h5"), "The data set (required)"},
      {group, "output", path(FIELD(output), "RUN"), "The folder for the results (required)"},
      {group, "train-samples", number(FIELD(train_samples), "N", kPositiveCount),
       "Use the first N training rows"},
      {group, "model", choice(FIELD(model), {"cnn", "mlp", "linear"}),
       "The classifier; cnn by default on images, linear on tables", adversarial},
      {group, "hidden", number(FIELD(hidden), "N,N", kPositiveCount), "The widths of the hidden layers", mlp},
      {group, "activation", choice(FIELD(activation), {"relu", "elu", "softplus"}),
       "The function between layers", layered},
      {group, "penalty", number(FIELD(penalty), "X", kPositive),
       "The adversary's price for a squared unit of distance", adversarial},
      {group, "l2", number(FIELD(l2), "X", kNonNegative),
       "Weight decay: adds l2/2 times the squared norm of x"},
      {group, "x0", number(FIELD(x0), "A,B,C", kAnyNumber),
       "The start; by default 0.1,0.1,1 for synthetic, and random for a network"},
      {group, "y0", number(FIELD(y0), "A,B", kAnyNumber), "The start of a shared y; by default 0", shared_y},
      {group, "seed", number(FIELD(solver.seed), "N", kCount), "The seed of every random choice"},
  };
}

std::vector<OptionSpec> stopping_options() {
  const std::string group = "Stopping (without a budget: 20 epochs for a network, else 100000 iterations)";
  return {
      {group, "tolerance", number(FIELD(solver.tolerance), "E", kNonNegative),
       "Converged means a gradient norm of at most E and no curvature below -sqrt(E), on all the data"},
      {group, "max-iterations", number(FIELD(solver.budget.iterations), "N", kCount),
       "A budget of iterations"},
      {group, "max-seconds", number(FIELD(solver.budget.seconds), "S", kPositive),
       "A budget of time, without loading and evaluation"},
      {group, "max-epochs", number(FIELD(solver.budget.epochs), "E", kPositive),
       "A budget of rows in gradient batches, in multiples of all rows"},
  };
}

std::vector<OptionSpec> method_options() {
  using enum MethodKind;
  const Scope only_cubic = for_methods("cubic", {cubic});
  const std::string group = "The method (defaults that aren't shown depend on it and on the problem)";
  return {
      {group, "method", choice(FIELD(solver.method), {"cubic", "gda", "adam"}), "The rule for the step in x"},
      {group, "batch-rule", choice(FIELD(solver.batch_rule), {"variance", "fixed"}),
       "How batch sizes are chosen"},
      {group, "batch", number(FIELD(solver.batch), "N", kPositiveCount),
       "The gradient batch over all ranks; its least size unless the rule is fixed"},
      {group, "hessian-batch", number(FIELD(solver.hessian_batch), "N", kPositiveCount),
       "The same for the Hessian batch", only_cubic},
      {group, "ascent-steps", number(FIELD(solver.ascent.steps), "N", kPositiveCount),
       "The most steps of an ascent on y"},
      {group, "ascent-tolerance", number(FIELD(solver.ascent.tolerance), "E", kFraction),
       "An ascent ends when its residual has fallen by this factor"},
      {group, "eta", number(FIELD(solver.eta), "X", kPositive),
       "The first eta of the cubic term |s|^3/(6 eta)", only_cubic},
      {group, "metric", choice(FIELD(solver.metric), {"euclidean", "kronecker"}),
       "How a step's length is measured", only_cubic},
      {group, "lanczos-steps", number(FIELD(solver.lanczos_steps), "N", kPositiveCount),
       "The most Lanczos steps while the gradient is sampled", only_cubic},
      {group, "momentum", number(FIELD(solver.momentum), "X", kFraction),
       "The decay of the running mean of gradients", for_methods("cubic or adam", {cubic, adam})},
      {group, "learning-rate", number(FIELD(solver.learning_rate), "X", kPositive),
       "The first step size, which falls to 0 over the budget", for_methods("gda or adam", {gda, adam})},
  };
}

}  // namespace

const std::vector<OptionSpec>& option_table() {
  static const std::vector<OptionSpec> table = [] {
    std::vector<OptionSpec> all;
    for (const auto& part : {problem_options(), stopping_options(), method_options()})
      all.insert(all.end(), part.begin(), part.end());
    return all;
  }();
  return table;
}

}  // namespace cubimax
