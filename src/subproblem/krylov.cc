#include "subproblem/krylov.h"

#include "linalg/linear_solvers.h"
#include "subproblem/krylov_space.h"

namespace cubimax {
namespace {

/// The test's cost grows with the cube of the dimension.
bool is_time_to_test(Index dimension) { return dimension <= 32 || dimension % (dimension / 8) == 0; }

/// The standard error of cᵀQᵀGQc/‖c‖², as far as those of the basis vectors tell it.
double error_of(const std::vector<double>& errors, const Vector& coordinates) {
  double error = 0;
  for (Index i = 0; i < coordinates.size(); ++i) {
    if (coordinates[i] != 0) error += errors[i] * coordinates[i] * coordinates[i] / coordinates.squaredNorm();
  }
  return error;
}

/// The cubic model at s + t p, less its quadratic part at s.
struct Leg {
  double slope;      ///< Of the quadratic part, downhill
  double curvature;  ///< pᵀGp
  double ss, sp, pp;
  double eta;

  double length(double t) const { return std::sqrt(ss + t * (2 * sp + t * pp)); }
  double quadratic(double t) const { return t * (t * curvature / 2 - slope); }
  double model(double t) const { return quadratic(t) + std::pow(length(t), 3) / (6 * eta); }
  double derivative(double t) const { return t * curvature - slope + length(t) * (sp + t * pp) / (2 * eta); }

  /// With sᵀp ≥ 0, it lies no further than it would from s = 0.
  double minimiser() const {
    double low = 0;
    double high = cubic_line_length(slope / std::sqrt(pp), curvature / pp, eta) / std::sqrt(pp);
    for (int i = 0; i < 60; ++i) {
      const double middle = (low + high) / 2;
      (derivative(middle) < 0 ? low : high) = middle;
    }
    return low;
  }
};

}  // namespace

Vector lowest_direction(const Operator& op, const Vector& start, Index steps) {
  KrylovSpace space(op, start);
  while (space.dimension() < steps && space.extend()) {
  }
  return space.vector_at(to_vector(space.projection().least_vector(space.projection().least())));
}

CubicStep lanczos_step(const Vector& g, const Operator& op, double eta, const InnerLimit& limit,
                       const Vector* lowest, bool doubtful) {
  KrylovSpace space(op, g);
  bool solved = false;
  while (!solved && space.dimension() < limit.steps) {
    solved = !space.extend() || space.projection().next() == 0;
    if (solved || limit.tolerance == 0 ||
        !(is_time_to_test(space.dimension()) || space.dimension() == limit.steps))
      continue;
    const Vector slopes = g.norm() * Vector::Unit(space.dimension(), 0);
    const Vector coordinates =
        minimize_cubic_model(slopes, symmetric_spectrum(space.projection().dense()), eta).s;
    solved = space.residual(coordinates) <= limit.tolerance * g.norm();
  }

  const Index k = space.dimension();
  Matrix projected = space.projection().dense();
  std::vector<double> errors = space.products().errors;
  Vector extra = lowest != nullptr ? *lowest : Vector::Zero(g.size());
  for (int pass = 0; pass < 2 && lowest != nullptr; ++pass)
    extra -= space.vector_at(space.coordinates_of(extra));
  if (extra.norm() > 1e-12) {
    extra.normalize();
    const Product product = op(extra);
    projected.conservativeResize(k + 1, k + 1);
    projected.col(k) << space.coordinates_of(product.value), extra.dot(product.value);
    projected.row(k) = projected.col(k).transpose().eval();
    errors.push_back(product.error);
  }
  if (projected.size() == 0) return {.s = Vector::Zero(g.size())};

  const auto vector_at = [&](const Vector& c) -> Vector {
    return space.vector_at(c) + (c.size() > k ? c[k] : 0) * extra;
  };
  const Spectrum spectrum = trusted(symmetric_spectrum(projected), [&](const Vector& coordinates) {
    if (doubtful) return HUGE_VAL;
    const double error = error_of(errors, coordinates);
    return error > 0 && coordinates.size() > 1 ? op(vector_at(coordinates)).error : error;
  });
  CubicStep step = minimize_cubic_model(g.norm() * Vector::Unit(projected.rows(), 0), spectrum, eta);
  step.curvature_error = error_of(errors, step.s);
  step.s = vector_at(step.s);
  step.solved = solved;
  return step;
}

CubicStep conjugate_gradient_step(const Vector& g, const Operator& op, double eta, const InnerLimit& limit) {
  OperatorMap map(op, g.size());
  LinearSolver path;
  path.start(map, {.wide = -g}, map.space().every(), limit.tolerance);
  const Vector& s = path.solution().wide;
  const Vector& p = path.direction().wide;
  CubicStep best{.s = s};
  // At s: the model's quadratic part, and sᵀGs with its error. The legs are conjugate, so their forms add up.
  double quadratic = 0;
  double form = 0;
  double error = 0;
  for (Index k = 0; k < limit.steps && path.active()[0]; ++k) {
    const Leg leg{path.squared_residuals()[0],
                  path.measure_direction()[0],
                  s.squaredNorm(),
                  s.dot(p),
                  p.squaredNorm(),
                  eta};
    const double t = leg.minimiser();
    const double decrease = -quadratic - leg.model(t);
    if (!(decrease > best.decrease && t > 0)) return best;
    const double squared_length = std::pow(leg.length(t), 2);
    best.s = s + t * p;
    best.decrease = decrease;
    best.curvature = (form + t * t * leg.curvature) / squared_length;
    best.curvature_error = (error + t * t * map.errors.back()) / squared_length;

    const double whole = leg.slope / leg.curvature;
    quadratic += leg.quadratic(whole);
    form += whole * whole * leg.curvature;
    error += whole * whole * map.errors.back();
    path.follow_direction(map.space().all(0));
  }
  best.solved = !path.active()[0];
  return best;
}

}  // namespace cubimax
