#pragma once

#include "methods/method.h"
#include "subproblem/subproblem.h"

namespace cubimax {

/// Cubic regularisation as published: a fixed η, Euclidean steps that are always taken, and a stop rule.
/// With their parts chosen by the options, it is Algorithms 1, 4 and 5, and Luo, Li and Chen's MCN and IMCN.
class PaperCubic final : public Method {
 public:
  enum class Stop {
    two_short_steps,  ///< Cubic-LocalMinimax: ‖s_{t−1}‖ ∨ ‖s_t‖ ≤ ε′. Its ascent's length adapts to them too.
    short_step,      ///< MCN: ‖s‖ ≤ ε/(2√L_Φ)
    small_decrease,  ///< IMCN: −m(s) ≤ ε³/(128 √L_Φ)
  };

  PaperCubic(const SolverOptions& options, Envelope& envelope, Stop stop);

  Effort effort(Index batch) const override;
  Step step(const Iterate& iterate, Vector& s) override;

  void persist(const Archive& archive) override {
    archive("least_concavity", measured_.least);
    archive("greatest_concavity", measured_.greatest);
    archive("steps_taken", steps_taken_);
    archive("last_length", last_length_);
    archive("earlier_length", earlier_length_);
  }

 private:
  Index ascent_length() const;
  bool should_stop(const CubicStep& step) const;

  SolverOptions options_;
  Envelope& envelope_;
  Stop stop_;
  std::unique_ptr<Subproblem> subproblem_;
  InnerBounds measured_;
  Index steps_taken_ = 0;
  double last_length_ = 0;     ///< ‖s_t‖
  double earlier_length_ = 0;  ///< ‖s_{t−1}‖
};

}  // namespace cubimax
