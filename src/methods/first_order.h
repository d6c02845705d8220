#pragma once

#include "methods/method.h"
#include "methods/running_mean.h"

// By default both step sizes fall from `learning_rate` to 0 along half a cosine, over the run's budget.

namespace cubimax {

/// Gradient descent-ascent: s = −α ĝ, after the ascent on y. With a Newton ascent it is GDN, and with a
/// coupling it is TGDA or FR.
class Gda final : public Method {
 public:
  Gda(const SolverOptions& options, Coupling coupling) : options_(options) {
    options_.effort.coupling = coupling;
  }
  Effort effort(Index /*batch*/) const override { return options_.effort; }
  Step step(const Iterate& iterate, Vector& s) override;

 private:
  SolverOptions options_;
};

/// Kingma and Ba's Adam on ĝ.
class Adam final : public Method {
 public:
  Adam(const SolverOptions& options, Index size);
  Effort effort(Index /*batch*/) const override { return options_.effort; }
  Step step(const Iterate& iterate, Vector& s) override;

  void persist(const Archive& archive) override {
    archive("mean", mean_);
    archive("squares", squares_);
  }

 private:
  SolverOptions options_;
  RunningMean<Vector> mean_;
  RunningMean<Vector> squares_;
};

}  // namespace cubimax
