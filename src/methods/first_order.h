#pragma once

#include "methods/method.h"
#include "methods/running_mean.h"

// Both step sizes fall from `learning_rate` to 0 along half a cosine, over the run's budget.

namespace cubimax {

/// Gradient descent-ascent: s = −α ĝ, after the ascent on y.
class Gda final : public Method {
 public:
  explicit Gda(const SolverOptions& options) : options_(options) {}
  Effort effort(Index /*batch*/) const override { return {.ascent = options_.ascent}; }
  Step step(const Iterate& iterate) override;

 private:
  SolverOptions options_;
};

/// Kingma and Ba's Adam on ĝ.
class Adam final : public Method {
 public:
  Adam(const SolverOptions& options, Index size);
  Effort effort(Index /*batch*/) const override { return {.ascent = options_.ascent}; }
  Step step(const Iterate& iterate) override;

 private:
  SolverOptions options_;
  RunningMean<Vector> mean_;
  RunningMean<Vector> squares_;
};

}  // namespace cubimax
