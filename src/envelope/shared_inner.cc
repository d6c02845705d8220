#include "envelope/shared_inner.h"

#include <limits>

#include "envelope/inner_schedules.h"

namespace cubimax {
namespace {

/// Whether an ascent has reached its tolerance, the limit of precision, or a value that isn't finite.
bool has_ended(double residual, double goal, const Vector& step, const Vector& y) {
  return !(residual > goal && step.norm() > 8 * std::numeric_limits<double>::epsilon() * y.norm());
}

Index stochastic_ascent(const InnerOracle& oracle, const AscentSchedule& schedule, Index steps, Vector& y) {
  Vector iterate = y;
  for (Index k = 0; k < steps; ++k) {
    iterate += schedule.rate(k) * oracle.sampled_gradient(iterate, k);
    y += AscentSchedule::averaging_share(k) * (iterate - y);
  }
  oracle.settle(y, true);
  return steps;
}

}  // namespace

InnerHessian::InnerHessian(const Matrix& h22) {
  Spectrum spectrum = symmetric_spectrum(-h22);
  raw_bounds_ = {spectrum.values[0], spectrum.values[spectrum.values.size() - 1]};
  axes_ = std::move(spectrum.vectors);
  curvatures_ = spectrum.values.cwiseAbs();
  if (raw_bounds_.least <= 0) {
    curvatures_ = curvatures_.cwiseMax(std::max(0.05 * curvatures_.maxCoeff(), 1e-8));
  }
}

Vector InnerHessian::solve(const Vector& b, const Effort& effort) const {
  // An iteration gives the same result in any orthonormal basis, and costs least in this one.
  Vector residual = axes_.transpose() * b;
  if (effort.inverse == InverseKind::direct) return axes_ * residual.cwiseQuotient(curvatures_);

  InverseSchedule schedule(effort, bounds());
  const double goal = effort.solve.tolerance * residual.norm();
  Vector solution = Vector::Zero(b.size());
  Vector direction = solution;
  for (Index k = 0; k < effort.solve.steps && residual.norm() > goal; ++k) {
    const auto [alpha, beta] = schedule.next();
    direction = alpha * residual + beta * direction;
    solution += direction;
    residual -= curvatures_.cwiseProduct(direction);
  }
  return axes_ * solution;
}

void extrapolate(const Matrix& h22, const Vector& y, InnerOracle& oracle) {
  const Vector slope = oracle.gradient(y);
  oracle.gradient = [=](const Vector& at) -> Vector { return slope + h22 * (at - y); };
  oracle.model = [=](const Vector& at) {
    const Vector rise = h22 * (at - y);
    return LocalModel{
        .value = (at - y).dot(slope + rise / 2), .gradient_y = slope + rise, .h22 = InnerHessian(h22)};
  };
}

InnerBounds estimate_bounds(const InnerOracle& oracle, const Vector& y) {
  const double h = 1e-5 * (1 + y.norm());
  const Vector base = oracle.gradient(y);
  Matrix h22(y.size(), y.size());
  for (Index k = 0; k < y.size(); ++k) {
    h22.col(k) = (oracle.gradient(y + h * Vector::Unit(y.size(), k)) - base) / h;
  }
  return InnerHessian(h22).bounds();
}

Index newton_ascent(const InnerOracle& oracle, const InnerLimit& limit, Vector& y) {
  Vector step = Vector::Zero(y.size());
  double best = -std::numeric_limits<double>::infinity();
  double goal = 0;
  double last_residual = std::numeric_limits<double>::infinity();
  for (Index k = 0; k < limit.steps; ++k) {
    const LocalModel model = oracle.model(y);
    if (k == 0) goal = limit.tolerance * model.gradient_y.norm();
    bool done = false;
    if (model.value < best - 1e-12 * (1 + std::abs(best))) {
      step /= 2;  // The last step overshot: take half of it back.
      y -= step;
    } else {
      best = model.value;
      step = model.h22.solve(model.gradient_y);
      const double residual = model.gradient_y.norm();
      // Where the samples' gradients cancel, their rounding error is far above that of y.
      const bool only_noise =
          residual > last_residual / 2 && model.gradient_y.dot(step) < 1e-20 * std::abs(model.value);
      last_residual = residual;
      done = only_noise || has_ended(residual, goal, step, y);
      if (!done) y += step;
    }
    if (oracle.settle(y, done)) return k;
  }
  return limit.steps;
}

Index first_order_ascent(const InnerOracle& oracle, AscentKind kind, const Effort& effort,
                         const InnerBounds& bounds, Vector& y) {
  const AscentSchedule schedule(kind, effort, bounds);
  if (kind == AscentKind::stochastic) return stochastic_ascent(oracle, schedule, effort.ascent.steps, y);

  Vector velocity = Vector::Zero(y.size());
  double goal = 0;
  for (Index k = 0; k < effort.ascent.steps; ++k) {
    const Vector step = schedule.rate(k) * oracle.gradient(y);
    if (k == 0) goal = effort.ascent.tolerance * step.norm();
    const bool done = has_ended(step.norm(), goal, step, y);
    velocity = schedule.momentum() * velocity + step;
    if (!done) y += schedule.momentum() * velocity + step;
    if (oracle.settle(y, done)) return k;
  }
  return effort.ascent.steps;
}

}  // namespace cubimax
