#include "methods/options.h"

#include <algorithm>
#include <cmath>

namespace cubimax {
namespace {

bool is_one_of(MethodKind method, std::initializer_list<MethodKind> methods) {
  return std::ranges::count(methods, method) > 0;
}

void set_batches(bool network, SolverOptions& options) {
  using enum MethodKind;
  options.batch = options.hessian_batch = 128;
  if (options.method == cubic) {
    options.batch_rule = BatchRuleKind::variance;
    options.batch = 96;
    options.hessian_batch = 32;
  } else if (options.method == cubic_stochastic) {
    // With a fixed η and no test of the step, smaller batches make a network diverge.
    options.batch_rule = BatchRuleKind::theorem;
    options.batch = network ? 512 : 96;
    options.hessian_batch = network ? 128 : 32;
  } else if (is_one_of(options.method, {cubic_exact, cubic_inexact})) {
    options.batch = options.hessian_batch = kAllRows;
  } else if (is_one_of(options.method, {cn, mcn, imcn})) {
    // They are published without sampling, which a network can't afford.
    options.batch = network ? 512 : kAllRows;
    options.hessian_batch = network ? 128 : kAllRows;
  }
}

/// AUC compares the classes, so a batch is worth only as much as its rows of the rarer one.
void raise_batches_for_auc(const Choices& choices, SolverOptions& options) {
  // Newton-like steps need more of those than there are columns, or the batch hides directions of curvature.
  const bool newton = choices.convex() && choices.method == MethodKind::cubic;
  const double rare_rows = newton ? 4 * static_cast<double>(choices.variables) : 4;
  const auto rows = static_cast<Index>(std::ceil(rare_rows / choices.rare_share));
  options.hessian_batch = std::max(options.hessian_batch, rows);
  options.batch = std::max(options.batch, 3 * rows);
}

AscentKind default_ascent(MethodKind method, bool own_y) {
  using enum MethodKind;
  if (method == cubic_stochastic) return AscentKind::stochastic;
  if (is_one_of(method, {gdn, cn}) || (method == cubic && !own_y)) return AscentKind::newton;
  if (is_one_of(method, {mcn, imcn}) || (method == adam && !own_y)) return AscentKind::nesterov;
  return AscentKind::gradient;
}

InnerLimit default_ascent_limit(MethodKind method, AscentKind ascent, bool own_y) {
  using enum MethodKind;
  const bool thorough = is_one_of(method, {cubic_exact, cubic_inexact, cubic_stochastic, mcn, imcn});
  // A sample's y starts afresh at every visit, so even a method that tracks y needs a few steps.
  if (own_y) return thorough ? InnerLimit{20, 0.03} : InnerLimit{ascent == AscentKind::newton ? 2 : 3, 0.1};
  if (ascent == AscentKind::newton) return {is_one_of(method, {gdn, cn}) ? 1 : 20, 1e-10};
  if (ascent == AscentKind::stochastic) return {200, 0};
  if (is_one_of(method, {cubic_exact, cubic_inexact, cubic_stochastic})) return {10000, 0};
  if (is_one_of(method, {cubic, cn, mcn, imcn})) return {10000, 1e-8};
  return {method == adam ? 30 : 10, 1e-3};
}

SubproblemKind default_subproblem(const Choices& choices) {
  using enum MethodKind;
  const MethodKind method = choices.method;
  const bool large = choices.large();
  if (method == cubic && large && choices.convex()) return SubproblemKind::cg;
  if (method == cubic_inexact) return SubproblemKind::gda;
  if (method == imcn) return SubproblemKind::chebyshev;
  return is_one_of(method, {cubic_exact, mcn}) && !large ? SubproblemKind::dense : SubproblemKind::lanczos;
}

void set_subproblem_limits(bool network, SolverOptions& options) {
  const bool descends =
      options.subproblem == SubproblemKind::gda || options.subproblem == SubproblemKind::chebyshev;
  if (descends) {
    options.subproblem_limit = {network ? 10 : 2000, 1e-3};
  } else if (options.method == MethodKind::cubic) {
    options.subproblem_limit = {network ? 1 : 50, 0.3};
    if (options.convex) options.subproblem_limit.steps = 400;  // Real columns are strongly correlated.
  } else {
    options.subproblem_limit = network ? InnerLimit{10, 0.1} : InnerLimit{50, 1e-6};
  }
  options.effort.solve =
      network ? InnerLimit{options.method == MethodKind::cubic ? 2 : 5, 0.1} : InnerLimit{5000, 1e-8};
}

void set_step_sizes(bool network, SolverOptions& options) {
  using enum MethodKind;
  const MethodKind method = options.method;
  if (method == cubic) {
    options.eta = 1;
    options.metric = network ? MetricKind::kronecker : MetricKind::euclidean;
    options.momentum = network ? 0.7 : 0;
    options.averaging = network ? 8 : 0;
  } else if (method == adam) {
    options.learning_rate = 0.01;
    options.momentum = 0.9;
  } else if (method == cn) {
    options.damping = network ? 3 : 1;
  } else if (is_one_of(method, {gda, tgda, fr, gdn})) {
    options.learning_rate = network ? 0.25 : 0.01;
  } else {
    options.eta = network ? 0.01 : 0.25;
  }
}

}  // namespace

SolverOptions default_solver_options(const Choices& choices) {
  const MethodKind method = choices.method;
  const bool network = choices.network;
  SolverOptions options{.method = method,
                        .convex = choices.convex(),
                        .subproblem = choices.subproblem.value_or(default_subproblem(choices))};
  const AscentKind ascent_kind = choices.ascent.value_or(default_ascent(method, choices.own_y()));
  options.effort = {.ascent = default_ascent_limit(method, ascent_kind, choices.own_y()),
                    .ascent_kind = ascent_kind,
                    .ascent_batch = 16};
  set_batches(network, options);
  if (choices.auc) raise_batches_for_auc(choices, options);
  options.batch_rule = choices.batch_rule.value_or(options.batch_rule);
  if (choices.own_y() && is_one_of(method, {MethodKind::cubic, MethodKind::adam})) options.thinning = 1;
  if (network && options.batch_rule == BatchRuleKind::variance) options.hessian_every = 32;
  set_subproblem_limits(network, options);
  set_step_sizes(network, options);
  if (options.convex && method == MethodKind::cubic) options.metric = MetricKind::columns;
  return options;
}

Budget default_budget(bool network) { return network ? Budget{.epochs = 20} : Budget{.iterations = 100000}; }

}  // namespace cubimax
