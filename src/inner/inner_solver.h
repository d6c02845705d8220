#pragma once

#include "inner/inner_problem.h"
#include "linalg/lanczos.h"
#include "linalg/linear_solvers.h"

namespace cubimax {

/// The chance that a random start hides an eigenvalue from one of a verdict's tests: up to two of H22, and
/// two of ∇²Φ.
constexpr double kHiddenChance = 2.4e-10;

/// Linear algebra with −H22, and its workspace.
///
/// A system that isn't concave gets one answer, whatever the problem: its −H22 is shifted, so that the least
/// eigenvalue c becomes |c|, and at least a twentieth of the spectrum's scale. The step in x then stays
/// bounded, the envelope counts the sample, and no verdict rests on it.
class InnerSolver {
 public:
  /// `systems` is their number over all blocks and ranks.
  InnerSolver(const Properties& problem, Index systems, std::uint64_t seed);

  /// By Lanczos, unless the matrix is formed. `least` errs upwards, and is 0 if it is within rounding of
  /// that. The `hint`, if any, guesses at the direction of least concavity.
  Concavity examine(InnerProblem& f, const Stack* hint, const Effort& effort);
  /// The systems whose concavity the last `examine` has proved, if its effort was exact.
  const Mask& proved() const { return proved_; }

  /// (−H22 + shift)⁻¹ b for the `wanted` systems, by the effort's inverse, within f's face.
  const Stack& solve(InnerProblem& f, const Concavity& concavity, const Stack& b, const Mask& wanted,
                     const Effort& effort);
  /// The same for Newton's step, which is spared the examination while conjugate gradients get through.
  const Stack& newton_direction(InnerProblem& f, const Stack& gradient, const Mask& wanted,
                                const Effort& effort);
  /// The systems for which the last solve reached its tolerance, and needed no shift.
  const Mask& solved() const { return solved_; }

  /// The spectrum's ends after the shift, or μ and L1 where the effort gives them.
  Concavity bounds_in_force(const Concavity& measured, const Effort& effort) const;

 private:
  Numbers scale_of(const Concavity& concavity) const;
  /// Curvature up to this counts as none.
  Numbers floor_of(const Concavity& concavity, const Effort& effort) const;
  Numbers shift_of(const Concavity& concavity, const Effort& effort) const;
  /// By conjugate gradients, which take curvature up to `least` for none. Sets `solved_`.
  const Stack& iterate(InnerProblem& f, const Numbers& shift, const Stack& b, const Mask& wanted,
                       const InnerLimit& limit, const Numbers& least);
  /// The short way to a proof, if f has a factor that still fits. It fills in `found` if it succeeds.
  bool prove_by_factor(InnerProblem& f, Concavity& found);
  /// Returns whether Lanczos has done its work for this system.
  bool review(Index system, const Effort& effort, Concavity& found);

  Properties problem_;
  Vector probe_;
  double least_part_;
  Stack start_;
  Stack solution_;
  Lanczos lanczos_;
  LinearSolver linear_;
  Mask proved_;
  Mask solved_;
};

}  // namespace cubimax
