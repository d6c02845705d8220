#include "methods/adaptive_eta.h"

#include <gtest/gtest.h>

#include <cmath>

namespace cubimax {
namespace {

/// A step that was predicted to lower Φ = 2 by 0.01.
Trial measured(double decrease, double error) { return {{-decrease, error, 0}, 0.01, 2, error == 0}; }

TEST(AdaptiveEta, OnlyAVerdictBeyondTheNoiseMovesIt) {
  const auto outcome = [](double decrease, double error) {
    AdaptiveEta eta(1);
    const bool accepted = eta.judge(measured(decrease, error));
    return std::pair(accepted, eta.value());
  };
  EXPECT_EQ(outcome(0.01, 0.001), std::pair(true, 2.0));
  EXPECT_EQ(outcome(0.005, 0), std::pair(true, 1.0));
  EXPECT_EQ(outcome(0.0005, 0), std::pair(true, 0.5));
  EXPECT_EQ(outcome(-0.01, 0.001), std::pair(false, 0.25));
  EXPECT_EQ(outcome(-0.01, 0.01), std::pair(true, 1.0));
  EXPECT_EQ(outcome(std::nan(""), 0), std::pair(false, 0.25));
}

TEST(AdaptiveEta, AHugeErrorDoesNotExcuseAHugeRise) {
  EXPECT_FALSE(AdaptiveEta(1).judge(measured(-1e6, 1e6)));
}

TEST(AdaptiveEta, ReturnsToItsStartWithoutAVerdict) {
  AdaptiveEta eta(1);
  eta.judge(measured(-1, 0.01));
  for (int i = 0; i < 100; ++i) eta.judge(measured(0, 0.02));
  EXPECT_NEAR(eta.value(), 1, 1e-3);
}

}  // namespace
}  // namespace cubimax
