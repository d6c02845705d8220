#include "subproblem/lanczos.h"

#include <algorithm>
#include <numeric>

#include "subproblem/krylov_space.h"

namespace cubimax {
namespace {

/// Reflects the negative Ritz values, unless the lowest one lies well beyond its sampling error.
Spectrum trusted(Spectrum spectrum, const KrylovSpace& space, const Operator& op) {
  constexpr double kStandardErrors = 3;
  const double lowest = spectrum.values[0];
  if (lowest >= 0) return spectrum;
  double error = space.error(spectrum.vectors.col(0));
  if (error > 0 && space.dimension() > 1) error = op(space.vector_at(spectrum.vectors.col(0))).error;
  if (lowest < -kStandardErrors * error) return spectrum;

  const Vector values = spectrum.values.cwiseAbs();
  std::vector<Index> order(values.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](Index i) { return values[i]; });
  return {values(order), spectrum.vectors(Eigen::all, order)};
}

}  // namespace

Eigenpair lowest_eigenpair(const Operator& op, const Vector& start, const InnerLimit& limit) {
  // A random vector has so little of any one eigenvector that its first residuals can be small by chance.
  constexpr Index kFewestSteps = 20;
  KrylovSpace space(op);
  space.add(start);
  while (true) {
    const Spectrum spectrum = space.spectrum();
    const double residual = space.residual(spectrum.vectors.col(0));
    const bool settled = space.dimension() >= kFewestSteps && residual <= limit.tolerance;
    if (settled || space.dimension() >= limit.steps || !space.extend()) {
      return {spectrum.values[0], space.vector_at(spectrum.vectors.col(0)), residual};
    }
  }
}

CubicStep lanczos_step(const Vector& g, const Operator& op, double eta, const InnerLimit& limit,
                       const Vector* lowest_direction) {
  KrylovSpace space(op);
  if (lowest_direction != nullptr) space.add(*lowest_direction);
  const Index most = space.dimension() + limit.steps;
  space.add(g);
  if (space.dimension() == 0) return {.s = Vector::Zero(g.size())};

  while (space.dimension() < most) {
    const Vector coordinates = minimize_cubic_model(space.coordinates_of(g), space.spectrum(), eta).s;
    if (space.residual(coordinates) <= limit.tolerance * g.norm() || !space.extend()) break;
  }
  CubicStep step = minimize_cubic_model(space.coordinates_of(g), trusted(space.spectrum(), space, op), eta);
  step.curvature_error = space.error(step.s);
  step.s = space.vector_at(step.s);
  return step;
}

}  // namespace cubimax
