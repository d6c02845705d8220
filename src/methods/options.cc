#include "methods/options.h"

#include <algorithm>
#include <cmath>

#include "methods/hessian_metric.h"

namespace cubimax {
namespace {

using enum MethodKind;

/// A method's defaults, for most problems and for a network.
struct Defaults {
  BatchRuleKind batch_rule;
  std::array<BatchSizes, 2> batches;
  AscentKind ascent;
  SubproblemKind subproblem;
  double SolverOptions::*step_size;
  std::array<double, 2> step_sizes;
};

Defaults defaults_of(MethodKind method) {
  using enum BatchRuleKind;
  using A = AscentKind;
  using S = SubproblemKind;
  using O = SolverOptions;
  constexpr BatchSizes kAll{kAllRows, kAllRows};
  constexpr BatchSizes kSmall{96, 32};
  constexpr BatchSizes kUsual{128, 128};
  // A network can't afford all rows, and with a fixed η and no test of the step, it diverges on fewer than
  // these.
  constexpr BatchSizes kLarge{512, 128};
  // clang-format off
  constexpr Defaults kTable[] = {
    /* cubic            */ {variance, {kSmall, kSmall}, A::newton,     S::lanczos,   &O::eta,           {1, 1}},
    /* cubic_exact      */ {fixed,    {kAll,   kAll},   A::gradient,   S::dense,     &O::eta,           {0.25, 0.01}},
    /* cubic_inexact    */ {fixed,    {kAll,   kAll},   A::gradient,   S::gda,       &O::eta,           {0.25, 0.01}},
    /* cubic_stochastic */ {theorem,  {kSmall, kLarge}, A::stochastic, S::lanczos,   &O::eta,           {0.25, 0.01}},
    /* gda              */ {fixed,    {kUsual, kUsual}, A::gradient,   S::lanczos,   &O::learning_rate, {0.01, 0.25}},
    /* adam             */ {fixed,    {kUsual, kUsual}, A::nesterov,   S::lanczos,   &O::learning_rate, {0.01, 0.01}},
    /* tgda             */ {fixed,    {kUsual, kUsual}, A::gradient,   S::lanczos,   &O::learning_rate, {0.01, 0.25}},
    /* fr               */ {fixed,    {kUsual, kUsual}, A::gradient,   S::lanczos,   &O::learning_rate, {0.01, 0.25}},
    /* gdn              */ {fixed,    {kUsual, kUsual}, A::newton,     S::lanczos,   &O::learning_rate, {0.01, 0.25}},
    /* cn               */ {fixed,    {kAll,   kLarge}, A::newton,     S::lanczos,   &O::damping,       {1, 3}},
    /* mcn              */ {fixed,    {kAll,   kLarge}, A::nesterov,   S::dense,     &O::eta,           {0.25, 0.01}},
    /* imcn             */ {fixed,    {kAll,   kLarge}, A::nesterov,   S::chebyshev, &O::eta,           {0.25, 0.01}},
  };
  // clang-format on
  return kTable[static_cast<std::size_t>(method)];
}

bool is_one_of(MethodKind method, std::initializer_list<MethodKind> methods) {
  return std::ranges::count(methods, method) > 0;
}

/// A convex Φ with too many variables for a factor of its Hessian. The columns' moments then give better
/// scales than random probes would.
bool is_wide(const Properties& problem) {
  return problem.convex && problem.scaled_columns && problem.x_size > HessianMetric::kLargestFactor;
}

BatchSizes default_batches(MethodKind method, const Properties& problem) {
  BatchSizes sizes = defaults_of(method).batches[problem.network ? 1 : 0];
  // A shared H22 from fewer rows than y has entries is singular.
  const Index for_y = problem.y_per_sample || problem.closed_form ? 0 : 4 * problem.y_size;
  sizes = {std::max(sizes.gradient, for_y), std::max(sizes.hessian, for_y)};
  if (method == cubic && problem.costly_calls && !problem.network) {
    const Index pair = 2 * problem.least_group;  // Fewer rows would take as many calls.
    sizes = {std::max(sizes.gradient, pair), std::max(sizes.hessian, pair)};
  }
  // A batch with fewer rows than there are variables knows nothing of most directions.
  if (method == cubic && is_wide(problem)) sizes = {12 * problem.x_size, 4 * problem.x_size};
  if (problem.rare_share == 0) return sizes;
  // A batch is worth only as much as its rare rows. Newton-like steps need more of those than there are
  // variables, or the batch hides directions of curvature.
  const double rare_rows =
      problem.convex_quadratic && method == cubic ? 4 * static_cast<double>(problem.x_size) : 4;
  const auto rows = static_cast<Index>(std::ceil(rare_rows / problem.rare_share));
  return {std::max(sizes.gradient, 3 * rows), std::max(sizes.hessian, rows)};
}

AscentKind default_ascent(const Choices& choices, const Properties& problem) {
  // A sample's y starts afresh at every visit, so the methods that would track it must find it instead.
  if (problem.bounded && defaults_of(choices.method).ascent == AscentKind::nesterov)
    return AscentKind::newton;
  if (!problem.y_per_sample || !is_one_of(choices.method, {cubic, adam, gda, tgda, fr}))
    return defaults_of(choices.method).ascent;
  return problem.has_easy_ascent() || choices.has_ascent_constants ? AscentKind::gradient
                                                                   : AscentKind::newton;
}

InnerLimit default_ascent_limit(MethodKind method, AscentKind ascent, const Properties& problem) {
  const bool paper = is_one_of(method, {cubic_exact, cubic_inexact, cubic_stochastic});
  const bool newton = ascent == AscentKind::newton;
  if (problem.searched) return {};  // `SearchSchedule` chooses.
  if (problem.has_easy_ascent() || (problem.network && problem.y_per_sample))
    return paper || is_one_of(method, {mcn, imcn}) ? InnerLimit{20, 0.03} : InnerLimit{newton ? 2 : 3, 0.1};
  if (ascent == AscentKind::stochastic) return {200, 0};
  if (problem.y_per_sample) return newton ? InnerLimit{50, 1e-10} : InnerLimit{1000, 1e-8};
  if (newton) return {is_one_of(method, {gdn, cn}) ? 1 : 20, 1e-10};
  if (paper) return {10000, 0};
  if (is_one_of(method, {cubic, cn, mcn, imcn})) return {10000, 1e-8};
  return {method == adam ? 30 : 10, 1e-3};
}

SubproblemKind default_subproblem(MethodKind method, const Properties& problem) {
  const SubproblemKind own = defaults_of(method).subproblem;
  if (!problem.network && problem.x_size <= kLargestDense) return own;
  if (method == cubic && (problem.convex_quadratic || is_wide(problem))) return SubproblemKind::cg;
  return own == SubproblemKind::dense ? SubproblemKind::lanczos : own;
}

InnerLimit default_subproblem_limit(MethodKind method, SubproblemKind subproblem, const Properties& problem) {
  if (subproblem == SubproblemKind::gda || subproblem == SubproblemKind::chebyshev)
    return {problem.network ? 10 : 2000, 1e-3};
  if (method != cubic) return problem.network ? InnerLimit{10, 0.1} : InnerLimit{50, 1e-6};
  if (problem.convex_quadratic || is_wide(problem)) return {400, 0.3};  // Real columns are correlated.
  return problem.network ? InnerLimit{1, 0.3} : InnerLimit{50, 0.1};
}

bool takes_fisher(const Choices& choices, const SolverOptions& options) {
  const bool fits = options.method == cubic && options.problem.has_moments &&
                    options.subproblem == SubproblemKind::lanczos &&
                    options.batch_rule != BatchRuleKind::theorem;
  if (!fits) return false;
  if (choices.metric) return choices.metric == MetricKind::fisher;
  // The rows of a dense network are so cheap that only a large batch pays for the moments.
  const bool adapts = choices.batch == 0 && options.batch_rule == BatchRuleKind::variance;
  return options.problem.shares_weights || choices.batch >= kLargeBatch ||
         (adapts && choices.uses_many_ranks);
}

}  // namespace

Index held_rows_for(Index batch, const Properties& problem) {
  constexpr Index kFewest = 96;
  constexpr Index kMost = 4096;
  constexpr Index kMostInputs = Index{1} << 24U;  // Their memory must not grow with the batch for ever.
  const Index fitting = std::max<Index>(32, kMostInputs / std::max<Index>(problem.y_size, 1));
  return std::min(std::clamp(batch / 3, kFewest, kMost), fitting);
}

SolverOptions default_solver_options(const Choices& choices, const Properties& problem) {
  const MethodKind method = choices.method;
  const Defaults defaults = defaults_of(method);
  const BatchSizes batches = default_batches(method, problem);
  const AscentKind ascent = choices.ascent.value_or(default_ascent(choices, problem));
  SolverOptions options{.method = method,
                        .problem = problem,
                        .batch_rule = choices.batch_rule.value_or(defaults.batch_rule),
                        .batch = batches.gradient,
                        .hessian_batch = batches.hessian,
                        .subproblem = choices.subproblem.value_or(default_subproblem(method, problem))};
  options.*defaults.step_size = defaults.step_sizes[problem.network ? 1 : 0];
  options.effort = {.ascent = default_ascent_limit(method, ascent, problem),
                    .solve = problem.network && (problem.y_per_sample || problem.quadratic_in_y)
                                 ? InnerLimit{method == cubic ? 2 : 5, 0.1}
                                 : InnerLimit{5000, method == cubic ? 1e-3 : 1e-8},
                    .ascent_kind = ascent,
                    .ascent_batch = 16};
  options.subproblem_limit = default_subproblem_limit(method, options.subproblem, problem);
  // Ill-conditioned models need hundreds of steps, which a network's Hessian batches can't afford.
  options.polishing_steps = std::max<Index>(options.subproblem_limit.steps, problem.network ? 50 : 400);
  if (choices.subproblem_steps > 1) options.polishing_steps = choices.subproblem_steps;
  if (problem.has_importance && is_one_of(method, {cubic, adam})) options.thinning = 1;
  if (problem.network && options.batch_rule == BatchRuleKind::variance) options.hessian_every = 32;
  if (problem.searched && problem.concavity == 0) options.warm_up = 0.2;
  options.set_negligible_gain();
  if (method == adam) options.momentum = 0.9;
  const bool by_columns = (problem.scaled_columns && problem.convex_quadratic) || is_wide(problem);
  if (method == cubic) options.metric = by_columns ? MetricKind::columns : MetricKind::hessian;
  if (method == cubic && problem.network) {
    options.metric = MetricKind::kronecker;
    options.momentum = 0.7;
    options.averaging = 8;
  }
  if (takes_fisher(choices, options)) {
    options.metric = MetricKind::fisher;
    options.momentum = 0.6;
    options.averaging = 6;
    // For dense layers, a solve with the metric costs as much as hundreds of rows.
    options.subproblem_limit = {problem.shares_weights ? 12 : 1, 0.003};
    options.hessian_every = 8;
    options.hessian_batch = held_rows_for(choices.batch > 0 ? choices.batch : options.batch, problem);
  }
  return options;
}

Budget default_budget(const Properties& problem) {
  return problem.network ? Budget{.epochs = 20} : Budget{.iterations = 100000};
}

}  // namespace cubimax
