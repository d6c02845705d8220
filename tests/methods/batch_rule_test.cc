#include "methods/batch_rule.h"

#include "support/fixtures.h"

namespace cubimax {
namespace {

/// The sizes after many iterations at a true gradient of norm 1.
BatchSizes settled_sizes(BatchRuleKind kind, double variance, double curvature_noise, Index rows) {
  const auto rule = make_batch_rule({.batch_rule = kind, .batch = 64, .hessian_batch = 8}, {.rows = rows});
  const Vector x = Vector::Zero(1);
  for (Index iteration = 1; iteration <= 500; ++iteration) {
    const BatchSizes sizes = rule->sizes();
    const double noise = sizes.gradient == rows ? 0 : variance / static_cast<double>(sizes.gradient);
    const Gradient gradient{
        .g = Vector::Constant(1, std::sqrt(1 + noise)), .variance = variance, .samples = sizes.gradient};
    rule->observe({iteration, 0, x, gradient, sizes.hessian, nullptr},
                  {.curvature_noise = curvature_noise / std::sqrt(sizes.hessian)});
  }
  return rule->sizes();
}

TEST(VarianceRule, SettlesWhereTheErrorIsAShareOfTheSignal) {
  const BatchSizes sizes = settled_sizes(BatchRuleKind::variance, 1000, 1.6, 1000000);
  EXPECT_NEAR(sizes.gradient, 1000 / 0.49, 64);
  EXPECT_NEAR(sizes.hessian, 16 * 16, 32);
}

TEST(VarianceRule, StaysAtItsLeastSizesWithoutNoise) {
  const BatchSizes sizes = settled_sizes(BatchRuleKind::variance, 0, 0, 1000000);
  EXPECT_EQ(sizes.gradient, 64);
  EXPECT_EQ(sizes.hessian, 8);
}

TEST(VarianceRule, GoesStraightToAllRowsBeyondHalf) {
  EXPECT_EQ(settled_sizes(BatchRuleKind::variance, 1000, 0, 3500).gradient, 3500);
}

TEST(TheoremRule, GrowsBothBatchesAsTheStepShrinks) {
  constexpr Index kRows = 1000000000;
  SolverOptions options{.batch_rule = BatchRuleKind::theorem,
                        .batch = 4,
                        .hessian_batch = 2,
                        .lipschitz0 = 30,
                        .lipschitz2 = 0.25,
                        .epsilon = 0.1};
  options.effort.mu = options.effort.lipschitz1 = 5;  // κ = 1, so L_Φ = 2
  const auto rule = make_batch_rule(options, {kRows, 3, 2});
  BatchSizes last = rule->sizes();
  EXPECT_EQ(last.gradient, 4);
  EXPECT_EQ(last.hessian, 2);

  const Vector x;
  const Gradient gradient;
  const double floor = 0.1 / std::sqrt(66);
  for (const double s : {1.0, 0.5, 0.2, 0.05}) {
    rule->observe({1, 0, x, gradient, last.hessian, nullptr}, {.model_length = s});
    const BatchSizes sizes = rule->sizes();
    EXPECT_NEAR(sizes.gradient, std::pow(30 / (s * s + floor * floor), 2) * std::log(3 / 0.1), 1);
    EXPECT_NEAR(sizes.hessian, std::pow(5 / ((s + floor) / 4), 2) * std::log(5 / 0.1), 1);
    EXPECT_TRUE(last.gradient < sizes.gradient && sizes.gradient < kRows);
    EXPECT_TRUE(last.hessian < sizes.hessian && sizes.hessian < kRows);
    last = sizes;
  }
  rule->observe({1, 0, x, gradient, last.hessian, nullptr}, {});
  EXPECT_EQ(rule->sizes().gradient, kRows);
}

TEST(FixedRule, IgnoresNoiseAndIsCappedAtTheRows) {
  EXPECT_EQ(settled_sizes(BatchRuleKind::fixed, 1000, 10, 100).gradient, 64);
  EXPECT_EQ(settled_sizes(BatchRuleKind::fixed, 1000, 10, 20).gradient, 20);
}

}  // namespace
}  // namespace cubimax
