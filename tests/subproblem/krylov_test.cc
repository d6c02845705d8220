#include "subproblem/krylov.h"

#include "support/cubic_models.h"

namespace cubimax {
namespace {

TEST(CubicModel, TheDenseSolveIsAGlobalMinimiser) {
  for (unsigned seed = 0; seed < 100; ++seed) {
    SCOPED_TRACE(seed);
    const RandomModel model = random_model(seed);
    const CubicStep step = minimize_cubic_model(model.g, model.spectrum, model.eta);
    model.expect_global_minimiser(step.s, 1e-11);
    EXPECT_NEAR(step.decrease, -model.value(step.s), 1e-11);
  }
}

TEST(CubicModel, StaysAtAMinimumAndSolvesAFlatModel) {
  const Matrix axes = Matrix::Identity(2, 2);
  EXPECT_EQ(minimize_cubic_model(Vector::Zero(2), {Eigen::Vector2d(0, 1), axes}, 1).s.norm(), 0);
  EXPECT_NEAR(minimize_cubic_model(Eigen::Vector2d(0, 2), {Vector::Zero(2), axes}, 1).s[1], -2, 1e-14);
}

TEST(Lanczos, ReachesTheDenseSolveInTheHardCaseToo) {
  for (unsigned seed = 0; seed < 100; ++seed) {
    SCOPED_TRACE(seed);
    const RandomModel model = random_model(seed, 60);
    const Operator op = operator_of(model.hessian);
    const InnerLimit limit{100, 1e-10};
    const Vector lowest = lowest_direction(op, Dice(seed + 1000).vector(model.g.size()), limit.steps);
    EXPECT_NEAR(lowest.dot(model.hessian * lowest), model.spectrum.values[0], 1e-9);
    const CubicStep step = lanczos_step(model.g, op, model.eta, limit, &lowest);
    model.expect_global_minimiser(step.s, 1e-8);
    EXPECT_NEAR(model.value(step.s), -minimize_cubic_model(model.g, model.spectrum, model.eta).decrease,
                1e-9);
  }
}

TEST(Lanczos, OneStepIsTheCauchyPointAndCostsOneProduct) {
  const RandomModel model = random_model(1);
  int products = 0;
  const Operator op = [&](const Vector& v) { return ++products, Product{model.hessian * v}; };
  const Vector direction = -model.g.normalized();
  const double bend = model.eta * direction.dot(model.hessian * direction);
  const double length = std::sqrt(bend * bend + 2 * model.eta * model.g.norm()) - bend;
  EXPECT_LT(relative_gap(lanczos_step(model.g, op, model.eta, {1, 0}, nullptr).s, length * direction), 1e-12);
  EXPECT_EQ(products, 1);
  EXPECT_FALSE(lanczos_step(model.g, op, model.eta, {1, 0.01}, nullptr).solved);
  EXPECT_TRUE(lanczos_step(model.g, op, model.eta, {100, 0.01}, nullptr).solved);
}

TEST(Lanczos, FollowsNegativeCurvatureOnlyBeyondItsSamplingError) {
  const Matrix hessian = Eigen::Vector2d(-1, 2).asDiagonal();
  const Vector g = Eigen::Vector2d(1e-3, 1e-3);
  EXPECT_NEAR(lanczos_step(g, operator_of(hessian, 0.1), 1, {2, 0}, nullptr).s[0], -2, 1e-2);
  EXPECT_NEAR(lanczos_step(g, operator_of(hessian, 0.9), 1, {2, 0}, nullptr).s[0], -1e-3, 1e-5);
}

}  // namespace
}  // namespace cubimax
