#include "methods/cubic.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "base/error.h"
#include "methods/constants.h"

namespace cubimax {
Cubic::Cubic(const SolverOptions& options, Envelope& envelope, std::shared_ptr<Metric> metric)
    : options_(options),
      envelope_(envelope),
      metric_(std::move(metric)),
      subproblem_(make_subproblem(subproblem_options(options), envelope.size())),
      momentum_(options.momentum, Vector::Zero(envelope.size())),
      eta_(options.eta, options.metric == MetricKind::kronecker) {}

void Cubic::persist(const Archive& archive) {
  archive("metric", *metric_);
  archive("momentum", momentum_);
  archive("eta", eta_);
  archive("curvature", curvature_);
  archive("norms", norms_);
  archive("kept", kept_);
  archive("gap", gap_);
  archive("next_hessian", next_hessian_);
  archive("largest_gradient", largest_gradient_);
  archive("least_gradient", least_gradient_);
  archive("idle_steps", idle_steps_);
  archive("gradient_is_small", gradient_is_small_);
}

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

Cubic::Model Cubic::solve_model(const Iterate& iterate, const Draw& hessian_draw, Metric& metric, double eta,
                                Vector& s) {
  const Effort hessian_effort = effort(iterate.gradient.samples);
  // Among a network's many directions, a small batch always has some of clearly negative curvature. The
  // metric stretches just those that no gradient has shown, so such curvature is followed only in polishing.
  const bool doubtful = options_.metric == MetricKind::kronecker && !is_polishing(iterate.gradient.samples);
  const Operator schur = [&](const Vector& z) {
    metric.apply(z, s);
    Product product = envelope_.product(s, hessian_draw, hessian_effort);
    metric.apply_transposed(product.value, product.value);
    if (doubtful && product.error > 0) product.error = std::numeric_limits<double>::infinity();
    return product;
  };
  InnerLimit limit = options_.subproblem_limit;
  if (is_polishing(iterate.gradient.samples)) limit.steps = std::max<Index>(limit.steps, 50);
  Vector g;
  metric.apply_transposed(momentum_.mean(), g);
  limit.tolerance = std::min(limit.tolerance, std::sqrt(g.norm()));
  const CubicStep step = subproblem_->solve({g, schur, eta, limit, iterate.iteration, iterate.escape});
  metric.apply(step.s, s);
  return {step, step.s.norm()};
}

Cubic::Model Cubic::solve_on_line(const Iterate& iterate, const Draw& hessian_draw, double eta, Vector& s) {
  metric_->apply_twice(momentum_.mean(), s);
  const double squared_slope = momentum_.mean().dot(s);
  if (squared_slope <= 0) {
    s.setZero();
    return {};
  }
  const double slope = std::sqrt(squared_slope);
  double error = 0;
  if (hessian_draw.size > 0) {
    s *= 1 / slope;
    const Product& product = envelope_.product(s, hessian_draw, effort(iterate.gradient.samples));
    const double measured = s.dot(product.value);
    if (!std::isfinite(measured)) throw numerical_error("a Hessian-vector product is not finite");
    curvature_.add(std::abs(measured));
    error = product.error;
    s *= slope;
  }
  const double curvature = std::abs(curvature_.mean());
  const double length = cubic_line_length(slope, curvature, eta);
  s *= -length / slope;
  const double decrease = length * (slope - length * (curvature / 2 + length / (6 * eta)));
  return {{.decrease = decrease, .curvature = curvature, .curvature_error = error}, length};
}

void Cubic::judge(const Iterate& iterate, const Draw& judges, const Vector& s, double predicted, Step& step) {
  const Gradient& gradient = iterate.gradient;
  const bool polishing = is_polishing(gradient.samples);
  trial_point_ = iterate.x + s;
  const Change change = envelope_.change(trial_point_, judges, effort(gradient.samples));
  const double before = eta_.value();
  step.accepted = eta_.judge({change, predicted, gradient.phi, polishing, options_.convex});
  step.failed = -change.mean < 0.1 * predicted;
  step.needs_curvature = polishing && -change.mean < 0.75 * predicted;
  if (!step.accepted) momentum_.restart();
  gap_ = eta_.value() < 0.6 * before ? 1 : std::min(gap_ + (gap_ + 1) / 2, options_.hessian_every);
  next_hessian_ = iterate.iteration + gap_;
}

bool Cubic::has_gaps(const Iterate& iterate) const {
  if (!has_line_steps(options_) || options_.hessian_every == 1) return false;
  // Beside a gradient on all rows, a Hessian batch costs little.
  return options_.hessian_every == 0 || iterate.gradient.samples < envelope_.total_rows();
}

bool Cubic::hessian_is_due(const Iterate& iterate) {
  // Steps that go unmeasured show their harm in the next gradients.
  if (iterate.gradient.norm > 2.5 * norms_.mean()) next_hessian_ = iterate.iteration;
  norms_.add(iterate.gradient.norm);
  if (!has_gaps(iterate)) return true;
  return options_.hessian_every > 0 && iterate.iteration >= next_hessian_;
}

double Cubic::noisy_eta(const Iterate& iterate) {
  // One step's success says too little to lengthen the unmeasured ones after it.
  double eta = has_gaps(iterate) ? std::min(eta_.value(), options_.eta) : eta_.value();
  // A step's length goes with √η, which falls linearly so that the run ends calm. An average does that better
  // for sampled steps on a line. Exact ones must shrink for polishing to begin.
  const bool averaged =
      options_.averaging > 0 && has_line_steps(options_) && iterate.gradient.samples < envelope_.total_rows();
  if (!averaged) eta *= std::pow(std::max(1 - iterate.spent, 1e-3), 2);
  // A step disturbs only the samples that are still hard, so it may be the longer, the fewer they are.
  if (options_.thinning > 0) eta *= 0.4 / std::max(kept_.add(iterate.gradient.kept_share()), 0.01);
  return eta;
}

bool Cubic::has_stalled(const Gradient& gradient, double predicted) {
  const bool progress = gradient.norm < least_gradient_ / 2;
  if (progress) least_gradient_ = gradient.norm;
  const bool visible = predicted > std::numeric_limits<double>::epsilon() * std::abs(gradient.phi);
  idle_steps_ = progress || visible ? 0 : idle_steps_ + 1;
  return idle_steps_ >= 20;
}

Step Cubic::step(const Iterate& iterate, Vector& s) {
  const Gradient& gradient = iterate.gradient;
  const bool at_saddle = iterate.escape != nullptr;
  gradient_is_small_ = gradient_is_small_ || at_saddle;
  const bool polishing = is_polishing(gradient.samples);
  const bool measuring = hessian_is_due(iterate) || polishing;
  Draw hessian_draw{Purpose::hessian_batch, iterate.iteration, 0, polishing ? 0 : iterate.threshold};
  if (measuring) hessian_draw.size = at_saddle ? gradient.samples : iterate.hessian_batch;
  // The way out of a saddle is known in x's own coordinates, where no gradient has shaped a metric.
  Metric euclidean;
  Metric& metric = at_saddle ? euclidean : *metric_;
  metric.update(gradient.g);
  if (polishing) momentum_.restart();
  momentum_.add(gradient.g);

  const double eta = polishing ? eta_.value() : noisy_eta(iterate);
  const bool on_line = !polishing && has_line_steps(options_);
  const Model model = on_line ? solve_on_line(iterate, hessian_draw, eta, s)
                              : solve_model(iterate, hessian_draw, metric, eta, s);
  Step step = step_from_model(model.step, model.length, eta, hessian_draw.size);
  step.exact = polishing;
  step.last = options_.convex && polishing && has_stalled(gradient, model.step.decrease);

  // The step has never seen the Hessian batch's gradient, so that batch is a fair judge of it.
  const Draw all_rows{Purpose::gradient_batch, iterate.iteration, gradient.samples};
  if (measuring && model.length > 0)
    judge(iterate, polishing ? all_rows : hessian_draw, s, model.step.decrease, step);

  largest_gradient_ = std::max(largest_gradient_, gradient.norm);
  gradient_is_small_ = gradient.norm < (gradient_is_small_ ? 0.1 : 0.01) * largest_gradient_;
  return step;
}

}  // namespace cubimax
