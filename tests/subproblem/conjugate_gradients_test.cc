#include "subproblem/krylov.h"
#include "subproblem/subproblem.h"
#include "support/cubic_models.h"

namespace cubimax {
namespace {

TEST(ConjugateGradients, FallsAsFarAsItSaysAndFurtherThanOnTheGradientsLine) {
  for (unsigned seed = 0; seed < 100; ++seed) {
    const RandomModel model = random_model(seed);
    const CubicStep step =
        conjugate_gradient_step(model.g, operator_of(model.hessian), model.eta, {100, 1e-9});
    EXPECT_NEAR(step.decrease, -model.value(step.s), 1e-10) << seed;
    if (model.g.isZero(0)) continue;
    EXPECT_NEAR(step.curvature, step.s.dot(model.hessian * step.s) / step.s.squaredNorm(), 1e-8);
    const Vector line = -model.g.normalized();
    const double length = cubic_line_length(model.g.norm(), line.dot(model.hessian * line), model.eta);
    EXPECT_LE(model.value(step.s), model.value(length * line) + 1e-12) << seed;
  }
}

TEST(ConjugateGradients, TakesNewtonsStepUnderAWeakCubicTerm) {
  const RandomModel model = random_model(0);
  const Vector s = conjugate_gradient_step(model.g, operator_of(model.hessian), 1e30, {100, 1e-6}).s;
  EXPECT_LT(relative_gap(model.hessian * s, -model.g), 1e-6);
}

TEST(ConjugateGradients, LeavesASaddleByTheGivenWay) {
  const RandomModel model = random_model(4);
  const Vector escape = model.spectrum.vectors.col(0);
  const auto solver = make_subproblem({.kind = SubproblemKind::cg}, escape.size());
  model.expect_global_minimiser(
      solver->solve({model.g, operator_of(model.hessian), model.eta, {10, 0.1}, 1, &escape}).s, 1e-9);
}

}  // namespace
}  // namespace cubimax
