#include "support/fixtures.h"

namespace cubimax {
namespace {

class LaneIterations : public testing::Test {
 protected:
  Vector gradient(const Vector& x, const Effort& effort) {
    return setup_.envelope.gradient(x, kAll, effort).g;
  }

  static constexpr Draw kAll{Purpose::gradient_batch, 1, 21};
  AdversarialSetup setup_{{Model::mlp, {8}, Activation::softplus, {6}, 3}, {.rows = 21, .penalty = 0.7}};
  Vector exact_ = gradient(setup_.x, kFullEffort);
};

TEST_F(LaneIterations, EveryAscentReachesTheMaximiser) {
  for (const AscentKind kind : {AscentKind::nesterov, AscentKind::stochastic, AscentKind::newton}) {
    const Effort effort{
        .ascent = {kind == AscentKind::newton ? 4 : 300, 0}, .solve = {6, 1e-5}, .ascent_kind = kind};
    EXPECT_LT(relative_gap(gradient(setup_.x, effort), exact_), 1e-4) << static_cast<int>(kind);
  }
}

TEST_F(LaneIterations, MomentumSpeedsUpAShortStep) {
  const auto error = [&](AscentKind kind) {
    return relative_gap(gradient(setup_.x, {.ascent = {30, 0}, .ascent_kind = kind, .ascent_rate = 0.03}),
                        exact_);
  };
  EXPECT_LT(error(AscentKind::nesterov), error(AscentKind::gradient) / 5);
}

TEST_F(LaneIterations, AnAscentThatOvershootsEndsWhereItBegan) {
  const double start = setup_.envelope.gradient(setup_.x, kAll, {.ascent = {0, 0}}).phi;
  const auto after = [&](double rate) {
    return setup_.envelope.gradient(setup_.x, kAll, {.ascent = {1, 0}, .ascent_rate = rate}).phi;
  };
  EXPECT_GT(after(0.3), start);
  EXPECT_EQ(after(30), start);
}

TEST_F(LaneIterations, EveryInverseGivesTheSameProduct) {
  const Vector v = Dice(1).vector(setup_.x.size());
  const Vector expected = setup_.envelope.product(v, kAll, kFullEffort).value;
  for (const InverseKind kind : {InverseKind::gradient, InverseKind::chebyshev}) {
    Effort effort = kFullEffort;
    effort.inverse = kind;
    EXPECT_LT(relative_gap(setup_.envelope.product(v, kAll, effort).value, expected), 1e-4);
    effort.solve.steps = 1;
    EXPECT_GT(relative_gap(setup_.envelope.product(v, kAll, effort).value, expected), 1e-3);
  }
}

TEST_F(LaneIterations, TheTotalDerivativeCancelsAnUnfinishedAscentToFirstOrder) {
  Effort effort{.ascent = {1, 0}, .solve = kFullEffort.solve};
  const double plain = relative_gap(gradient(setup_.x, effort), exact_);
  effort.coupling = Coupling::total_derivative;
  EXPECT_LT(relative_gap(gradient(setup_.x, effort), exact_), plain / 5);
}

TEST_F(LaneIterations, FollowingTheRidgeIsRightToSecondOrderInTheStep) {
  Effort effort = kFullEffort;
  effort.coupling = Coupling::follow_ridge;
  const Vector direction = Dice(2).vector(setup_.x.size());
  const auto error = [&](double length) {
    gradient(setup_.x + length * direction, kFullEffort);
    return relative_gap(gradient(setup_.x, effort), exact_);
  };
  EXPECT_NEAR(error(0.04) / error(0.02), 4, 0.5);
}

}  // namespace
}  // namespace cubimax
