#include "support/quadratic_problem.h"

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

TEST(OwnY, EveryAscentAndInverseServesAProblemThatStatesNoConcavity) {
  ProblemSetup<QuadraticProblem, PerSampleEnvelope> setup({2, 3, 5, 0, true}, 70);
  const Draw all{Purpose::gradient_batch, 1, 70};
  const Vector x = Dice(0).vector(3);
  const Vector expected = setup.problem.gradient(x, setup.problem.maximiser(x)).head(3);
  for (const AscentKind kind :
       {AscentKind::gradient, AscentKind::nesterov, AscentKind::stochastic, AscentKind::newton}) {
    const Effort effort{.ascent = {500, 1e-9}, .solve = {50, 1e-9}, .ascent_kind = kind};
    EXPECT_LT(relative_gap(setup.envelope.gradient(x, all, effort).g, expected),
              kind == AscentKind::stochastic ? 1e-2 : 1e-7);
  }
  const auto gap = [&](const Effort& effort) {
    return relative_gap(setup.envelope.product(x, all, effort).value, setup.problem.schur() * x);
  };
  for (const InverseKind kind : {InverseKind::direct, InverseKind::gradient, InverseKind::chebyshev}) {
    EXPECT_LT(gap({.solve = {500, 1e-10}, .inverse = kind}), 1e-8);
  }
  // One step at a given rate is that rate times the right-hand side.
  const Vector rough =
      setup.problem.h11() * x + 0.05 * setup.problem.h12() * setup.problem.h12().transpose() * x;
  for (const Effort& effort :
       {Effort{.solve = {1, 0}, .inverse = InverseKind::gradient, .inverse_rate = 0.05},
        Effort{.solve = {1, 0}, .inverse = InverseKind::gradient, .lipschitz1 = 20},
        Effort{.solve = {1, 0}, .inverse = InverseKind::chebyshev, .mu = 10, .lipschitz1 = 30}}) {
    EXPECT_LT(relative_gap(setup.envelope.product(x, all, effort).value, rough), 1e-13);
  }
}

/// f = q x − q log q − (1 − q) log(1 − q) with q = ½ + y, whose Φ is log(1 + exp x).
struct Entropy final : JointProblem {
  explicit Entropy(bool own_y) : JointProblem(1, 1, own_y) {}
  double value(const Vector& p, Index /*row*/) const override {
    const double q = 0.5 + p[1];
    return q * p[0] - q * std::log(q) - (1 - q) * std::log(1 - q);
  }
  Vector slope(const Vector& p, Index /*row*/) const override {
    return Eigen::Vector2d(0.5 + p[1], p[0] - std::log((0.5 + p[1]) / (0.5 - p[1])));
  }
  Vector bend(const Vector& p, Index /*row*/, const Vector& d) const override {
    return Eigen::Vector2d(d[1], d[0] - d[1] / (0.25 - p[1] * p[1]));
  }
};

TEST(NewtonAscent, StepsBackFromOutsideTheDomain) {
  ProblemSetup<Entropy> shared(Entropy(false), 2);
  ProblemSetup<Entropy, PerSampleEnvelope> own(Entropy(true), 2);
  for (Envelope* envelope : std::array<Envelope*, 2>{&shared.envelope, &own.envelope}) {
    for (const double x : {2.0, 9.0, -15.0, 0.3}) {
      const Gradient& gradient = envelope->gradient(Vector::Constant(1, x), {Purpose::gradient_batch, 1, 2},
                                                    exact_effort(envelope->properties()));
      EXPECT_NEAR(gradient.phi, std::log1p(std::exp(x)), 1e-13);
      EXPECT_NEAR(gradient.g[0], 1 / (1 + std::exp(-x)), 1e-13);
      EXPECT_EQ(gradient.unfinished, 0);
    }
  }
}

}  // namespace
}  // namespace cubimax
