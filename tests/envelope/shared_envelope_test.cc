#include "support/joint_problem.h"

namespace cubimax {
namespace {

TEST(SharedEnvelope, MatchesTheClosedForm) {
  constexpr double kL2 = 0.3;
  SyntheticSetup setup(50, Communicator::self(), kL2);
  Vector mean = Vector::Zero(2);
  for (Index row = 0; row < 50; ++row) mean += row_of(setup.shard, row) / 50;
  const Eigen::Vector3d diagonal(20 * mean[0] * mean[0] + kL2, mean[1] * mean[1] / 5 + kL2, 0.2 + kL2);
  const Draw all{Purpose::gradient_batch, 1, 50};

  const Vector x = Eigen::Vector3d(0.3, -0.7, 0.6);
  const double quadratic = (diagonal[0] * 0.09 + diagonal[1] * 0.49) / 2;
  const Gradient gradient = setup.envelope.gradient(x, all, kFullEffort);
  EXPECT_NEAR(gradient.phi, quadratic - 0.016 / 3 + kL2 * 0.18, 1e-13);
  EXPECT_LT(relative_gap(gradient.g, Eigen::Vector3d(0.3 * diagonal[0], -0.7 * diagonal[1], 0.6 * kL2)),
            1e-13);
  EXPECT_EQ(gradient.ascent_steps, 1);

  const Vector v = Dice(1).vector(3);
  const Product product = setup.envelope.product(v, {Purpose::hessian_batch, 1, 50}, kFullEffort);
  EXPECT_LT(relative_gap(product.value, diagonal.cwiseProduct(v)), 1e-13);
  EXPECT_EQ(product.error, 0);
  EXPECT_NEAR(setup.envelope.change(Eigen::Vector3d(0, 0, -0.6), all, kFullEffort).mean, -quadratic, 1e-13);
}

TEST(SharedEnvelope, StandardErrorsMatchTheSpreadOverBatches) {
  constexpr Index kBatches = 400;
  SyntheticSetup setup(5000);
  const Vector x = Eigen::Vector3d(0.3, -0.7, 0.6);
  const Vector v = Eigen::Vector3d(1, 2, 3);
  Matrix estimates(kBatches, 2);
  Eigen::RowVector2d claimed = Eigen::RowVector2d::Zero();
  for (Index i = 0; i < kBatches; ++i) {
    setup.envelope.gradient(x, {Purpose::gradient_batch, i, 64}, kFullEffort);
    const Draw draw{Purpose::hessian_batch, i, 64};
    const Product product = setup.envelope.product(v, draw, kFullEffort);
    const Change change = setup.envelope.change(0.5 * x, draw, kFullEffort);
    estimates.row(i) << v.dot(product.value), change.mean;
    claimed += Eigen::RowVector2d(product.error, change.sampling_error) / kBatches;
  }
  const Eigen::RowVector2d spread =
      (estimates.rowwise() - estimates.colwise().mean()).colwise().norm() / std::sqrt(kBatches);
  EXPECT_NEAR(claimed[0] / spread[0], 1, 0.15);
  EXPECT_NEAR(claimed[1] / spread[1], 1, 0.15);
}

/// f = x y + sign (cosh y − 1), for which Newton's method needs several steps.
class CoshProblem final : public JointProblem {
 public:
  explicit CoshProblem(double sign) : JointProblem(1, 1), sign_(sign) {}
  double value(const Vector& p, Index /*row*/) const override {
    return p[0] * p[1] + sign_ * (std::cosh(p[1]) - 1);
  }
  Vector slope(const Vector& p, Index /*row*/) const override {
    return Eigen::Vector2d(p[1], p[0] + sign_ * std::sinh(p[1]));
  }
  Vector bend(const Vector& p, Index /*row*/, const Vector& d) const override {
    return Eigen::Vector2d(d[1], d[0] + sign_ * std::cosh(p[1]) * d[1]);
  }

 private:
  double sign_;
};

TEST(SharedEnvelope, AnAscentEndsOnItsResidualOrItsCap) {
  ProblemSetup setup(CoshProblem(-1), 4);
  const auto ascend = [&](const InnerLimit& limit) {
    SharedEnvelope envelope = setup.new_envelope();
    return envelope.gradient(Vector::Constant(1, 20), {Purpose::gradient_batch, 1, 4}, {.ascent = limit});
  };
  const Gradient exact = ascend({100, 1e-12});  // Its first step overshoots far.
  EXPECT_NEAR(exact.g[0], std::asinh(20), 1e-11);
  EXPECT_LT(exact.ascent_steps, 15);
  EXPECT_LT(ascend({100, 0.1}).ascent_steps, exact.ascent_steps);
  EXPECT_EQ(ascend({2, 1e-12}).ascent_steps, 2);
  EXPECT_EQ(ascend({2, 1e-12}).unfinished, 4);
  EXPECT_EQ(exact.unfinished, 0);
}

TEST(SharedEnvelope, CountsAndDampsABatchThatIsNotConcave) {
  ProblemSetup setup(CoshProblem(1), 4);
  Envelope& envelope = setup.envelope;
  envelope.gradient(Vector::Zero(1), {Purpose::gradient_batch, 1, 4}, kFullEffort);
  EXPECT_DOUBLE_EQ(envelope.product(Vector::Ones(1), {Purpose::hessian_batch, 1, 4}, kFullEffort).value[0],
                   1);
  EXPECT_EQ(envelope.work().nonconcave_samples, 4);
}

}  // namespace
}  // namespace cubimax
