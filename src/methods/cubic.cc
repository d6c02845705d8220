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
      eta_(options.eta) {}

Effort Cubic::effort(Index batch) const {
  Effort effort = options_.effort;
  effort.inverse = subproblem_->inverse();
  if (batch < envelope_.total_rows()) return effort;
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
  if (iterate.gradient.samples == envelope_.total_rows()) {
    // An exact gradient needs no averaging, and is worth a Newton-like step.
    momentum_.restart();
    limit.steps = std::max<Index>(limit.steps, 50);
  }
  const Vector g = metric.to_model(momentum_.add(iterate.gradient.g));
  limit.tolerance = std::min(limit.tolerance, std::sqrt(g.norm()));
  return subproblem_->solve({g, schur, eta, limit, iterate.iteration, iterate.escape});
}

Step Cubic::step(const Iterate& iterate) {
  const Index rows = envelope_.total_rows();
  const bool at_saddle = iterate.escape != nullptr;
  const Draw hessian_draw{Purpose::hessian_batch, iterate.iteration,
                          at_saddle ? rows : iterate.hessian_batch};
  // The way out of a saddle is known in x's own coordinates, where no gradient has shaped a metric.
  Metric euclidean;
  Metric& metric = at_saddle ? euclidean : *metric_;
  metric.update(iterate.gradient.g);
  // A noisy step's length goes with √η, which falls linearly over the budget so that the run ends calm.
  const bool exact = iterate.gradient.samples == rows;
  const double eta = exact ? eta_ : eta_ * std::pow(std::max(1 - iterate.spent, 1e-3), 2);
  const CubicStep model = solve_model(iterate, hessian_draw, metric, eta);

  Step step = step_from_model(model, eta, hessian_draw.size);
  step.s = metric.to_step(model.s);

  // The step has never seen the Hessian batch's gradient, so that batch is a fair judge of it.
  const Draw judges = exact ? Draw{Purpose::gradient_batch, iterate.iteration, rows} : hessian_draw;
  judge(envelope_.change(iterate.x + step.s, judges, effort(iterate.gradient.samples)), model.decrease, step);
  return step;
}

void Cubic::judge(const Change& change, double predicted, Step& step) {
  // A small batch that misses the few hard samples understates its own error. Recent ones know better.
  double error = change.sampling_error;
  if (error > 0 && std::isfinite(error) && predicted > 0) {
    error = std::max(error, predicted * relative_error_.add(error / predicted));
  }
  const double noise = 2 * error + change.rounding_error;
  const double decrease = -change.mean;
  if (!std::isfinite(decrease) || decrease + noise < 0) {
    step.accepted = false;
    eta_ /= 4;
    momentum_.restart();
  } else if (decrease + noise < 0.1 * predicted) {
    eta_ /= 2;
  } else if (decrease - noise > 0.75 * predicted) {
    eta_ *= 2;
  } else if (noise > 0.25 * predicted && error > 0) {
    // The samples can't tell. Without evidence, η returns to where it began.
    eta_ *= std::pow(options_.eta / eta_, 0.1);
  }
  eta_ = std::clamp(eta_, 1e-30 * options_.eta, 1e12 * options_.eta);
  step.failed = decrease < 0.1 * predicted;
}

}  // namespace cubimax
