#include "support/history.h"
#include "support/quadratic_problem.h"

namespace cubimax {
namespace {

/// Each published rule in dense algebra, for a few iterations with one ascent step each.
TEST(Baselines, FollowTheirPublishedRules) {
  using enum MethodKind;
  constexpr double kAlpha = 0.05;
  constexpr double kBeta = 0.08;
  for (const MethodKind method : {gda, tgda, fr, gdn, cn}) {
    QuadraticSetup setup(5, 3, 2);
    SolverOptions options = options_for(method, method == cn ? 1 : 6, setup.envelope);
    options.learning_rate = kAlpha;
    options.decay = Decay::none;
    options.damping = 0;
    options.subproblem_limit.tolerance = 0;
    options.effort.ascent.steps = 1;
    options.effort.ascent_rate = kBeta;
    History history;
    run_method(options, setup.envelope, setup.x, history);

    const QuadraticProblem& f = setup.problem;
    Vector x = setup.x;
    Vector y = Vector::Zero(2);
    Vector s = Vector::Zero(3);
    ASSERT_EQ(std::ssize(history.points), options.budget.iterations);
    for (const Vector& actual : history.points) {
      if (method == gdn || method == cn) {
        y -= f.h22_inverse() * f.gradient(x, y).tail(2);
      } else if (method == fr) {
        y += kBeta * f.gradient(x - s, y).tail(2) - f.h22_inverse() * f.h12().transpose() * s;
      } else {
        y += kBeta * f.gradient(x, y).tail(2);
      }
      Vector g = f.gradient(x, y).head(3);
      if (method == tgda) g -= f.h12() * f.h22_inverse() * f.gradient(x, y).tail(2);
      s = -kAlpha * g;
      x += s;
      const double gap = method == cn ? (f.schur() * (actual - setup.x) + g).norm() : (actual - x).norm();
      EXPECT_LT(gap, 1e-12) << static_cast<int>(method);
    }
  }
}

TEST(CompleteNewton, DampsASingularSchurComplementOrFailsWithTheReason) {
  const Vector on_the_slope = Eigen::Vector3d(0, 0, 0.3);
  SyntheticSetup setup(30);
  SolverOptions options = options_for(MethodKind::cn, 100, setup.envelope);
  History history;
  EXPECT_EQ(run_method(options, setup.envelope, on_the_slope, history).status, Status::converged);
  options.damping = 0;
  const Outcome outcome = run_method(options, setup.envelope, on_the_slope, history);
  EXPECT_NE(outcome.failure.find("singular"), std::string::npos);
  EXPECT_EQ(outcome.x, on_the_slope);
}

}  // namespace
}  // namespace cubimax
