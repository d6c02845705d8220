#include "methods/convergence.h"

#include <cmath>

namespace cubimax {

Eigenpair lowest_curvature(Envelope& envelope, const Draw& draw, double tolerance, Index steps,
                           std::uint64_t seed) {
  const Operator schur = [&](const Vector& v) { return envelope.product(v, draw, kFullEffort); };
  const Vector start = random_vector(envelope.size(), {seed, Purpose::krylov_start, draw.iteration});
  return lowest_eigenpair(schur, start, {steps, 0.1 * std::sqrt(tolerance)});
}

ConvergenceTest::Result ConvergenceTest::check(Index iteration, const Vector& x, const Gradient& gradient) {
  if (iteration < next_check_ || !(gradient.norm <= tolerance_)) return {};
  // A method that rests on a saddle would otherwise pay for all the data at every iteration.
  next_check_ = iteration + wait_;
  wait_ *= 2;

  const Index rows = envelope_.total_rows();
  const Gradient& exact = envelope_.gradient(x, {Purpose::gradient_batch, iteration, rows}, kFullEffort);
  if (!(exact.norm <= tolerance_)) return {.exact = &exact};
  if (convex_) return {.converged = true, .exact = &exact};
  Eigenpair lowest = lowest_curvature(envelope_, {Purpose::hessian_batch, iteration, rows}, tolerance_,
                                      kCurvatureSteps, seed_);
  if (lowest.value >= -std::sqrt(tolerance_)) return {.converged = true, .exact = &exact};
  return {.escape = std::move(lowest.vector), .exact = &exact};
}

}  // namespace cubimax
