#include "subproblem/lanczos.h"

#include "subproblem/krylov_space.h"

namespace cubimax {
namespace {

/// The test's cost grows with the cube of the dimension.
bool is_time_to_test(Index dimension) { return dimension <= 64 || dimension % 16 == 0; }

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
    if (is_time_to_test(space.dimension())) {
      const Vector coordinates = minimize_cubic_model(space.coordinates_of(g), space.spectrum(), eta).s;
      if (space.residual(coordinates) <= limit.tolerance * g.norm()) break;
    }
    if (!space.extend()) break;
  }
  const Spectrum spectrum = trusted(space.spectrum(), [&](const Vector& coordinates) {
    const double error = space.error(coordinates);
    return error > 0 && space.dimension() > 1 ? op(space.vector_at(coordinates)).error : error;
  });
  CubicStep step = minimize_cubic_model(space.coordinates_of(g), spectrum, eta);
  step.curvature_error = space.error(step.s);
  step.s = space.vector_at(step.s);
  return step;
}

}  // namespace cubimax
