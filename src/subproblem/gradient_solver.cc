#include "subproblem/gradient_solver.h"

#include <cmath>

#include "base/error.h"

namespace cubimax {
namespace {

/// s with its figures in the model of g, given its product.
CubicStep appraised(const Vector& g, double eta, Vector s, const Product& product) {
  const double squares = s.squaredNorm();
  const double quadratic = s.dot(product.value);
  const double decrease = -(g.dot(s) + quadratic / 2 + squares * std::sqrt(squares) / (6 * eta));
  if (squares == 0) return {.s = std::move(s)};
  return {std::move(s), decrease, quadratic / squares, product.error / squares};
}

CubicStep descend(const Vector& g, const Vector& perturbed, const Operator& op, double eta, double goal,
                  const GradientSolverSettings& settings) {
  Vector s = Vector::Zero(g.size());
  Product product{.value = s};
  bool solved = false;
  for (Index k = 0;; ++k) {
    const Vector slope = perturbed + product.value + s.norm() / (2 * eta) * s;
    solved = slope.norm() <= goal;
    if (solved || k == settings.limit.steps) break;
    // The cubic term's curvature is ‖s‖/η here, and √(‖slope‖/η) bounds what one step can add to it.
    s -= settings.rate.value_or(1 / (settings.smoothness + s.norm() / eta + std::sqrt(slope.norm() / eta))) *
         slope;
    product = op(s);
    if (!std::isfinite(s.dot(product.value))) {
      throw numerical_error("the descent on the cubic model overflowed");
    }
  }
  CubicStep step = appraised(g, eta, std::move(s), product);
  step.solved = solved;
  return step;
}

}  // namespace

CubicStep cauchy_step(const Vector& g, const Operator& op, double eta) {
  const Vector direction = -g.normalized();
  const Product product = op(direction);
  const double radius = cubic_line_length(g.norm(), direction.dot(product.value), eta);
  return appraised(g, eta, radius * direction, {radius * product.value, radius * radius * product.error});
}

CubicStep gda_cubic_step(const Vector& g, const Operator& op, double eta, const Vector& perturbation,
                         const GradientSolverSettings& settings) {
  if (g.norm() >= 4 * settings.smoothness * settings.smoothness * eta) return cauchy_step(g, op, eta);
  const Vector perturbed = g + perturbation;
  return descend(g, perturbed, op, eta, settings.limit.tolerance * perturbed.norm(), settings);
}

CubicStep gda_final_step(const Vector& g, const Operator& op, double eta, double goal,
                         const GradientSolverSettings& settings) {
  return descend(g, g, op, eta, goal, settings);
}

}  // namespace cubimax
