#include "subproblem/subproblem.h"

#include "subproblem/gradient_solver.h"
#include "support/cubic_models.h"
#include "support/quadratic_problem.h"

namespace cubimax {
namespace {

TEST(Subproblem, AllSolversReachTheSameModelValueThroughTheEnvelope) {
  for (unsigned seed = 0; seed < 12; ++seed) {
    QuadraticSetup setup(seed, 2 + seed % 5, 1 + seed % 4);
    const Vector g = setup.envelope.gradient(setup.x, QuadraticSetup::kAll, kFullEffort).g;
    const RandomModel model{symmetric_spectrum(setup.problem.schur()), setup.problem.schur(), g, 0.5};
    const double best = -minimize_cubic_model(g, model.spectrum, model.eta).decrease;
    for (const SubproblemKind kind :
         {SubproblemKind::lanczos, SubproblemKind::dense, SubproblemKind::gda, SubproblemKind::chebyshev}) {
      SCOPED_TRACE(testing::Message() << "seed " << seed << ", solver " << static_cast<int>(kind));
      const auto solver = make_subproblem({.kind = kind, .perturbation = 1e-9}, g.size());
      const Effort effort{.solve = {500, 1e-12}, .inverse = solver->inverse()};
      const Operator op = [&](const Vector& v) {
        return setup.envelope.product(v, QuadraticSetup::kAll, effort);
      };
      const CubicProblem problem{g, op, model.eta, {20000, 1e-7}, 1, nullptr};
      const CubicStep step = solver->finish(problem, solver->solve(problem), 1e-7);
      EXPECT_NEAR(model.value(step.s), best, 1e-9);
      EXPECT_NEAR(step.decrease, -best, 1e-9);
    }
  }
}

TEST(AlgorithmTwo, TakesTheCauchyPointWhenTheGradientIsLarge) {
  for (unsigned seed = 0; seed < 20; ++seed) {
    RandomModel model = random_model(5 * seed + seed % 2);
    const double smoothness = model.spectrum.values.cwiseAbs().maxCoeff();
    model.g = 1.01 * 4 * smoothness * smoothness * model.eta * model.g.normalized();
    const Vector direction = model.g.normalized();
    const Spectrum line{Vector::Constant(1, direction.dot(model.hessian * direction)), direction};
    const CubicStep step = gda_cubic_step(model.g, operator_of(model.hessian), model.eta,
                                          Vector::Ones(model.g.size()), {{100, 0}, smoothness});
    EXPECT_LT(relative_gap(step.s, minimize_cubic_model(model.g, line, model.eta).s), 1e-12);
  }
}

TEST(AlgorithmTwo, SolvesThePerturbedProblemWhenItIsSmall) {
  for (unsigned seed = 0; seed < 25; ++seed) {
    SCOPED_TRACE(seed);
    const RandomModel model = random_model(seed, 6);
    const Vector perturbation = 0.05 * Dice(seed + 50).vector(model.g.size());
    const CubicStep step =
        gda_cubic_step(model.g, operator_of(model.hessian), model.eta, perturbation, {{100000, 1e-10}, 2.2});
    EXPECT_LT(relative_gap(step.s, minimize_cubic_model(model.g + perturbation, model.spectrum, model.eta).s),
              1e-7);
  }
}

TEST(AlgorithmThree, EndsAtTheFirstSmallModelGradient) {
  const RandomModel model = random_model(0);
  const Vector s =
      gda_final_step(model.g, operator_of(model.hessian), model.eta, 1e-3, {{10000, 0}, 3, 0.05}).s;
  const double slope = (model.g + model.hessian * s + s.norm() / (2 * model.eta) * s).norm();
  EXPECT_TRUE(slope <= 1e-3 && slope > 0.8e-3) << slope;
}

TEST(CubicLine, AgreesWithTheFullModelInOneDimension) {
  Dice dice(4);
  for (int trial = 0; trial < 200; ++trial) {
    const double slope = std::pow(10, dice.real(-6, 3));
    const double curvature = dice.real() * std::pow(10, dice.real(-3, 3));
    const double eta = std::pow(10, dice.real(-3, 3));
    const Spectrum line{Vector::Constant(1, curvature), Matrix::Ones(1, 1)};
    const double expected = minimize_cubic_model(Vector::Constant(1, -slope), line, eta).s[0];
    EXPECT_NEAR(cubic_line_length(slope, curvature, eta) / expected, 1, 1e-8);
  }
}

}  // namespace
}  // namespace cubimax
