#pragma once

#include "methods/method.h"

namespace cubimax {

/// Complete Newton (CN, Zhang and others): s = −(Ĝ + σI)⁻¹ ĝ over the Krylov space of ĝ. The shift σ is
/// `damping` √‖ĝ‖ beyond what makes Ĝ positive semidefinite there, so it vanishes at a strict minimum.
class CompleteNewton final : public Method {
 public:
  CompleteNewton(const SolverOptions& options, Envelope& envelope) : options_(options), envelope_(envelope) {}
  Effort effort(Index /*batch*/) const override { return options_.effort; }
  Step step(const Iterate& iterate, Vector& s) override;

 private:
  SolverOptions options_;
  Envelope& envelope_;
};

}  // namespace cubimax
