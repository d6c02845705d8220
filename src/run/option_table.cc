#include "run/option_table.h"

#include "run/bindings.h"

#define FIELD(member) (+[](RunOptions& options) -> auto& { return options.member; })

namespace cubimax {
namespace {

std::vector<std::string> method_names() {
  return {"cubic", "cubic-exact", "cubic-inexact", "cubic-stochastic", "gda", "adam", "tgda", "fr", "gdn",
          "cn",    "mcn",         "imcn"};
}

Scope for_methods(const std::vector<MethodKind>& methods) {
  std::vector<std::string> names;
  names.reserve(methods.size());
  for (const MethodKind method : methods) names.push_back(method_names()[static_cast<std::size_t>(method)]);
  return {"--method " + join(names, "|"),
          [=](const RunOptions& o) { return std::ranges::count(methods, o.solver.method) > 0; }};
}

Scope adversarial_problem() {
  return {"--problem adversarial", [](const RunOptions& o) { return o.problem == ProblemKind::adversarial; }};
}

std::vector<OptionSpec> problem_options() {
  const Scope adversarial = adversarial_problem();
  const Scope shared_y{"a problem with a shared y", [](const RunOptions& o) { return !o.has_own_y(); }};
  const Scope modelled{"--problem adversarial or auc", [](const RunOptions& o) {
                         return o.problem == ProblemKind::adversarial || o.problem == ProblemKind::auc;
                       }};
  const Scope mlp{"--model mlp",
                  [=](const RunOptions& o) { return modelled.holds(o) && o.model == Model::mlp; }};
  const Scope layered{"--model cnn or mlp",
                      [=](const RunOptions& o) { return modelled.holds(o) && o.model != Model::linear; }};
  const std::string group = "The problem";
  return {
      {group, "problem", choice(FIELD(problem), {"synthetic", "adversarial", "auc"}),
       "What to solve (required)"},
      {group, "data", path(FIELD(data), "DATA.h5"), "The data set (required)"},
      {group, "output", path(FIELD(output), "RUN"), "The folder for the results (required)"},
      {group, "train-samples", number(FIELD(train_samples), "N", kPositiveCount),
       "Use the first N training rows"},
      {group, "model", choice(FIELD(model), {"cnn", "mlp", "linear"}),
       "The classifier or scorer; cnn by default on images, linear on tables", modelled},
      {group, "hidden", number(FIELD(hidden), "N,N", kPositiveCount), "The widths of the hidden layers", mlp},
      {group, "activation", choice(FIELD(activation), {"relu", "elu", "softplus"}),
       "The function between layers", layered},
      {group, "penalty", number(FIELD(penalty), "X", kPositive),
       "The adversary's price for a squared unit of distance", adversarial},
      {group, "l2", number(FIELD(l2), "X", kNonNegative),
       "Weight decay: adds l2/2 times the squared norm of x, or of the scorer's weights"},
      {group, "x0", number(FIELD(x0), "A,B,C", kAnyNumber),
       "The start; by default 0.1,0.1,1 for synthetic, 0 for a linear scorer, and random for a network"},
      {group, "y0", number(FIELD(y0), "A,B", kAnyNumber), "The start of a shared y; by default 0", shared_y},
      {group, "seed", number(FIELD(solver.seed), "N", kCount), "The seed of every random choice"},
  };
}

std::vector<OptionSpec> reading_options() {
  const std::string group = kReadingGroup;
  return {
      {group, "features", path(FIELD(reading.paths.train.features), "PATH"),
       "The array of training features, where the file doesn't make it plain"},
      {group, "labels", path(FIELD(reading.paths.train.labels), "PATH"), "The same for their labels"},
      {group, "test-features", path(FIELD(reading.paths.test.features), "PATH"),
       "The same for the test features"},
      {group, "test-labels", path(FIELD(reading.paths.test.labels), "PATH"), "The same for their labels"},
      {group, "feature-scale", number(FIELD(reading.scale), "F", kNonZero),
       "The factor on the features, in place of the file's own"},
      {group, "memory", byte_size(FIELD(reading.memory)),
       "The data that a rank holds, such as 512M; a larger shard is streamed. By default half of the rank's "
       "share of the job's memory"},
      {group, "io", choice(FIELD(reading.driver), {"independent", "mpi-io"}), "How ranks read the features"},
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

Scope cubic_methods() {
  using enum MethodKind;
  return for_methods({cubic, cubic_exact, cubic_inexact, cubic_stochastic, mcn, imcn});
}

Scope hessian_methods() {
  return {"a cubic method or cn",
          [](const RunOptions& o) { return cubic_methods().holds(o) || o.solver.method == MethodKind::cn; }};
}

Scope for_subproblems(const std::string& names, const std::vector<SubproblemKind>& kinds) {
  return {"--subproblem " + names, [=](const RunOptions& o) {
            return cubic_methods().holds(o) && std::ranges::count(kinds, o.solver.subproblem) > 0;
          }};
}

std::vector<OptionSpec> method_options() {
  using enum MethodKind;
  const Scope stepping = for_methods({gda, adam, tgda, fr, gdn});
  const std::string group =
      "The method (here and below, defaults that aren't shown depend on it and on the problem)";
  return {
      {group, "method", choice(FIELD(solver.method), method_names()), "The rule for the step in x"},
      {group, "sampling", choice(FIELD(solver.sampling), {"stratified", "replacement"}),
       "How a batch is drawn"},
      {group, "batch-rule", choice(FIELD(solver.batch_rule), {"variance", "theorem", "fixed"}),
       "How batch sizes are chosen"},
      {group, "batch", batch_size(FIELD(solver.batch)),
       "The gradient batch over all ranks, or all; its least size unless the rule is fixed"},
      {group, "hessian-batch", batch_size(FIELD(solver.hessian_batch)), "The same for the Hessian batch",
       hessian_methods()},
      {group,
       "hessian-every",
       number(FIELD(solver.hessian_every), "N", kCount),
       "The most iterations from one Hessian batch to the next; 0 for none until polishing",
       {"--method cubic with one Lanczos step",
        [](const RunOptions& o) { return o.solver.method == cubic && has_line_steps(o.solver); }}},
      {group, "thinning", number(FIELD(solver.thinning), "X", kNonNegative),
       "Work on a sample only now and then if its error is below X times the typical one; 0 for on all",
       adversarial_problem()},
      {group, "eta", number(FIELD(solver.eta), "X", kPositive),
       "The eta of the cubic term |s|^3/(6 eta), which only cubic adapts", cubic_methods()},
      {group, "metric", choice(FIELD(solver.metric), {"euclidean", "kronecker", "columns"}),
       "How a step's length is measured", for_methods({cubic})},
      {group, "momentum", number(FIELD(solver.momentum), "X", kFraction),
       "The decay of the running mean of gradients", for_methods({cubic, adam})},
      {group, "averaging", number(FIELD(solver.averaging), "P", kNonNegative),
       "Return a mean of about the last 1/P of the iterates; 0 for the last one", for_methods({cubic, adam})},
      {group, "learning-rate", number(FIELD(solver.learning_rate), "X", kPositive),
       "The first step size in x", stepping},
      {group, "decay", choice(FIELD(solver.decay), {"cosine", "none"}), "How it falls over the budget",
       stepping},
      {group, "damping", number(FIELD(solver.damping), "X", kNonNegative),
       "Shifts the Hessian by X times the root of the gradient norm", for_methods({cn})},
  };
}

std::vector<OptionSpec> ascent_options() {
  const Scope first_order{"an --ascent other than newton", [](const RunOptions& o) {
                            return o.solver.effort.ascent_kind != AscentKind::newton;
                          }};
  const Scope sampled{"--ascent stochastic on a shared y", [](const RunOptions& o) {
                        return o.solver.effort.ascent_kind == AscentKind::stochastic && !o.has_own_y();
                      }};
  const std::string group = "The inner problems";
  return {
      {group, "ascent",
       choice(FIELD(solver.effort.ascent_kind), {"gradient", "nesterov", "stochastic", "newton"}),
       "The ascent on y"},
      {group, "ascent-steps", number(FIELD(solver.effort.ascent.steps), "N", kPositiveCount),
       "Its most steps"},
      {group, "ascent-tolerance", number(FIELD(solver.effort.ascent.tolerance), "E", kFraction),
       "It ends when its residual has fallen by this factor"},
      {group, "ascent-rate", number(FIELD(solver.effort.ascent_rate), "X", kPositive),
       "Its step size; by default 1/L1", first_order},
      {group, "ascent-batch", number(FIELD(solver.effort.ascent_batch), "N", kPositiveCount),
       "The samples in one of its steps", sampled},
      {group, "inner-steps", number(FIELD(solver.effort.solve.steps), "N", kPositiveCount),
       "The most steps of an iterative solve with H22"},
      {group, "inner-tolerance", number(FIELD(solver.effort.solve.tolerance), "E", kFraction),
       "It ends when its residual has fallen by this factor"},
      {group, "inner-rate", number(FIELD(solver.effort.inverse_rate), "X", kPositive),
       "Its step size in Algorithm 2; by default 1/L1", for_subproblems("gda", {SubproblemKind::gda})},
  };
}

std::vector<OptionSpec> subproblem_table() {
  const Scope descending =
      for_subproblems("gda or chebyshev", {SubproblemKind::gda, SubproblemKind::chebyshev});
  const std::string group = "The cubic subproblem";
  return {
      {group, "subproblem", choice(FIELD(solver.subproblem), {"lanczos", "dense", "gda", "chebyshev", "cg"}),
       "Its solver", cubic_methods()},
      {group, "subproblem-steps", number(FIELD(solver.subproblem_limit.steps), "N", kPositiveCount),
       "The most steps of its solver", hessian_methods()},
      {group, "subproblem-tolerance", number(FIELD(solver.subproblem_limit.tolerance), "E", kFraction),
       "They end when the model's gradient has fallen by this factor", hessian_methods()},
      {group, "subproblem-rate", number(FIELD(solver.subproblem_rate), "X", kPositive),
       "The descent's step size; by default from the measured curvature", descending},
      {group, "perturbation", number(FIELD(solver.perturbation), "X", kNonNegative),
       "The length of Algorithm 2's random vector; by default a tenth of the tolerance", descending},
  };
}

std::vector<OptionSpec> constant_options() {
  const Scope theorem{"--batch-rule theorem",
                      [](const RunOptions& o) { return o.solver.batch_rule == BatchRuleKind::theorem; }};
  const std::string group = "The paper's constants (estimated when they aren't given)";
  return {
      {group, "mu", number(FIELD(solver.effort.mu), "X", kPositive), "The strong concavity of f in y"},
      {group, "lipschitz0", number(FIELD(solver.lipschitz0), "X", kPositive),
       "L0, a bound on a sample's gradient in x", theorem},
      {group, "lipschitz1", number(FIELD(solver.effort.lipschitz1), "X", kPositive),
       "L1, the Lipschitz constant of f's gradient"},
      {group, "lipschitz2", number(FIELD(solver.lipschitz2), "X", kPositive),
       "L2, that of f's Hessian; with --mu and --lipschitz1 it sets the theorem's eta", cubic_methods()},
      {group, "epsilon", number(FIELD(solver.epsilon), "X", kNonNegative),
       "The goal of the stop rules and the theorem's batches; by default sqrt(tolerance)", cubic_methods()},
      {group, "delta", number(FIELD(solver.delta), "X", kProbability),
       "The chance that a batch misses its accuracy", theorem},
  };
}

std::vector<OptionSpec> cluster_options() {
  constexpr Domain kBlocks{"a whole number from 1 to 65536",
                           [](double count) { return count >= 1 && count <= 65536; }};
  const std::string group = "On a cluster";
  return {
      {group, "checkpoint-every", number(FIELD(checkpoint_every), "S", kNonNegative),
       "Seconds between checkpoints"},
      {group, "resume", flag(FIELD(resume), false),
       "Go on from RUN's checkpoint if it has one, else start. Options that aren't given are the run's own"},
      {group, "reproducible", flag(FIELD(reproducible)),
       "The same bits at every rank count, and through any kill"},
      {group,
       "reproducible-blocks",
       number(FIELD(reproducible_blocks), "N", kBlocks),
       "The parts that the rows are cut into; best a multiple of every rank count that you will use",
       {"--reproducible", [](const RunOptions& o) { return o.reproducible; }}},
      {group, "timing", number(FIELD(timing), "N", kPositiveCount),
       "Only time the iterations after the first N, as `scale` does: run to the budget, and evaluate "
       "nothing"},
  };
}

std::vector<OptionSpec> evaluation_options() {
  const Scope evaluating{"--evaluate-every",
                         [](const RunOptions& o) { return o.evaluate_every.has_value(); }};
  const std::string group = "Evaluation along the way";
  return {
      {group, "evaluate-every", interval(FIELD(evaluate_every)),
       "Write test figures to evaluations.csv every N iterations or S seconds, outside the solve's clock"},
      {group, "evaluate-samples", number(FIELD(evaluate_samples), "N", kPositiveCount),
       "Use a stratified sample of N rows for them; by default all", evaluating},
  };
}

}  // namespace

const std::vector<OptionSpec>& option_table() {
  static const std::vector<OptionSpec> table = [] {
    std::vector<OptionSpec> all;
    for (const auto& part :
         {problem_options(), reading_options(), stopping_options(), cluster_options(), evaluation_options(),
          method_options(), ascent_options(), subproblem_table(), constant_options()})
      all.insert(all.end(), part.begin(), part.end());
    return all;
  }();
  return table;
}

}  // namespace cubimax
