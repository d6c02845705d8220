#include "methods/newton.h"

#include "base/error.h"
#include "subproblem/krylov_space.h"

namespace cubimax {

Step CompleteNewton::step(const Iterate& iterate, Vector& s) {
  const Vector& g = iterate.gradient.g;
  const Draw draw{Purpose::hessian_batch, iterate.iteration, iterate.hessian_batch};
  const Operator schur = [&](const Vector& v) { return envelope_.product(v, draw, options_.effort); };
  KrylovSpace space(schur, g);
  s.setZero(g.size());
  if (!space.extend()) return {.eta = 1};

  const InnerLimit& limit = options_.subproblem_limit;
  Vector coordinates;
  do {
    const Spectrum spectrum = symmetric_spectrum(space.projection().dense());
    const double shift = options_.damping > 0
                             ? std::max(0.0, -spectrum.values[0]) + options_.damping * std::sqrt(g.norm())
                             : 0;
    const Vector curvatures = spectrum.values.array() + shift;
    if (shift == 0 && curvatures.cwiseAbs().minCoeff() <= 1e-14 * curvatures.cwiseAbs().maxCoeff()) {
      throw numerical_error("the Schur complement is singular, and --damping is 0");
    }
    coordinates =
        -spectrum.vectors * (g.norm() * spectrum.vectors.row(0).transpose()).cwiseQuotient(curvatures);
  } while (space.dimension() < limit.steps && space.residual(coordinates) > limit.tolerance * g.norm() &&
           space.extend());
  s = space.vector_at(coordinates);
  return {.eta = 1, .hessian_batch = draw.size};
}

}  // namespace cubimax
