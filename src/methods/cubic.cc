#include "methods/cubic.h"

#include <algorithm>
#include <cmath>

#include "methods/constants.h"

namespace cubimax {
Cubic::Cubic(const SolverOptions& options, Envelope& envelope, std::unique_ptr<Metric> metric)
    : options_(options),
      envelope_(envelope),
      metric_(std::move(metric)),
      subproblem_(make_subproblem(subproblem_options(options), envelope.size())),
      momentum_(options.momentum, Vector::Zero(envelope.size())),
      eta_(options.eta, options.metric == MetricKind::kronecker) {}

bool Cubic::is_polishing(Index batch) const {
  return batch == envelope_.total_rows() && (options_.momentum == 0 || gradient_is_small_);
}

Effort Cubic::effort(Index batch) const {
  Effort effort = options_.effort;
  effort.inverse = subproblem_->inverse();
  if (!is_polishing(batch)) return effort;
  // With no sampling noise to hide behind, y must be as exact as the convergence test will want it.
  const auto tighten = [](InnerLimit& limit, const InnerLimit& least) {
    limit = {std::max(limit.steps, least.steps), std::min(limit.tolerance, least.tolerance)};
  };
  tighten(effort.ascent, kFullEffort.ascent);
  tighten(effort.solve, {10, 1e-2});
  return effort;
}

CubicStep Cubic::solve_model(const Iterate& iterate, const Draw& hessian_draw, Metric& metric, double eta) {
  const Effort hessian_effort = effort(iterate.gradient.samples);
  const Operator schur = [&](const Vector& z) {
    Product product = envelope_.product(metric.to_step(z), hessian_draw, hessian_effort);
    product.value = metric.to_model(product.value);
    return product;
  };
  InnerLimit limit = options_.subproblem_limit;
  if (is_polishing(iterate.gradient.samples)) {
    momentum_.restart();
    limit.steps = std::max<Index>(limit.steps, 50);
  }
  const Vector g = metric.to_model(momentum_.add(iterate.gradient.g));
  limit.tolerance = std::min(limit.tolerance, std::sqrt(g.norm()));
  return subproblem_->solve({g, schur, eta, limit, iterate.iteration, iterate.escape});
}

Step Cubic::step(const Iterate& iterate) {
  const Gradient& gradient = iterate.gradient;
  const bool at_saddle = iterate.escape != nullptr;
  gradient_is_small_ = gradient_is_small_ || at_saddle;
  const bool polishing = is_polishing(gradient.samples);
  const Draw hessian_draw{Purpose::hessian_batch, iterate.iteration,
                          at_saddle ? gradient.samples : iterate.hessian_batch};
  // The way out of a saddle is known in x's own coordinates, where no gradient has shaped a metric.
  Metric euclidean;
  Metric& metric = at_saddle ? euclidean : *metric_;
  metric.update(gradient.g);
  // A noisy step's length goes with √η, which falls linearly over the budget so that the run ends calm.
  const double eta = eta_.value() * (polishing ? 1 : std::pow(std::max(1 - iterate.spent, 1e-3), 2));
  const CubicStep model = solve_model(iterate, hessian_draw, metric, eta);
  Step step = step_from_model(model, eta, hessian_draw.size);
  step.s = metric.to_step(model.s);

  // The step has never seen the Hessian batch's gradient, so that batch is a fair judge of it.
  const Draw judges =
      polishing ? Draw{Purpose::gradient_batch, iterate.iteration, gradient.samples} : hessian_draw;
  const Change change = envelope_.change(iterate.x + step.s, judges, effort(gradient.samples));
  step.accepted = eta_.judge({change, judges.size, model.decrease, gradient.phi, polishing});
  step.failed = -change.mean < 0.1 * model.decrease;
  step.needs_curvature = polishing && -change.mean < 0.75 * model.decrease;
  if (!step.accepted) momentum_.restart();

  largest_gradient_ = std::max(largest_gradient_, gradient.g.norm());
  gradient_is_small_ = gradient.g.norm() < (gradient_is_small_ ? 0.1 : 0.01) * largest_gradient_;
  return step;
}

}  // namespace cubimax
