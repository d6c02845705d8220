#include "methods/cubic.h"

#include <algorithm>
#include <cmath>

#include "subproblem/lanczos.h"

namespace cubimax {
namespace {

/// Up to this many variables, searching for negative curvature at every step costs next to nothing.
constexpr Index kSmallProblem = 32;
constexpr Index kExactLanczosSteps = 50;

}  // namespace

Cubic::Cubic(const SolverOptions& options, Envelope& envelope, std::unique_ptr<Metric> metric)
    : options_(options),
      envelope_(envelope),
      metric_(std::move(metric)),
      momentum_(options.momentum, Vector::Zero(envelope.size())),
      eta_(options.eta) {}

Effort Cubic::effort(Index batch) const {
  if (batch < envelope_.total_rows()) return {.ascent = options_.ascent, .solve = {2, 0.1}};
  // With no sampling noise to hide behind, y must be as exact as the convergence test will want it.
  return {.ascent = {std::max(options_.ascent.steps, kFullEffort.ascent.steps),
                     std::min(options_.ascent.tolerance, kFullEffort.ascent.tolerance)},
          .solve = {10, 1e-2}};
}

CubicStep Cubic::solve_model(const Iterate& iterate, const Draw& hessian_draw, Metric& metric, double eta) {
  const Effort hessian_effort = effort(iterate.gradient.samples);
  const Operator schur = [&](const Vector& z) {
    Product product = envelope_.product(metric.to_step(z), hessian_draw, hessian_effort);
    product.value = metric.to_model(product.value);
    return product;
  };
  // An exact gradient needs no averaging, and is worth a Newton-like step.
  const bool exact = iterate.gradient.samples == envelope_.total_rows();
  if (exact) momentum_.restart();
  const Vector g = metric.to_model(momentum_.add(iterate.gradient.g));
  InnerLimit limit{exact ? std::max(options_.lanczos_steps, kExactLanczosSteps) : options_.lanczos_steps,
                   std::min(0.3, std::sqrt(g.norm()))};
  if (iterate.escape != nullptr || g.size() > kSmallProblem)
    return lanczos_step(g, schur, eta, limit, iterate.escape);

  limit.tolerance = 0;
  const Vector start = random_vector(g.size(), {options_.seed, Purpose::krylov_start, iterate.iteration});
  const Eigenpair lowest = lowest_eigenpair(schur, start, limit);
  return lanczos_step(g, schur, eta, limit, &lowest.vector);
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
  // A noisy step's length goes with √η. It falls in a straight line over the budget, so that the run ends
  // calm.
  const bool exact = iterate.gradient.samples == rows;
  const double eta = exact ? eta_ : eta_ * std::pow(std::max(1 - iterate.spent, 1e-3), 2);
  const CubicStep model = solve_model(iterate, hessian_draw, metric, eta);

  Step step{.s = metric.to_step(model.s), .eta = eta, .hessian_batch = hessian_draw.size};
  const double stiffness = model.curvature + model.s.norm() / (2 * eta);
  if (model.curvature_error > 0) step.curvature_noise = model.curvature_error / std::max(stiffness, 0.0);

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
