#pragma once

#include "inner/bounds.h"
#include "inner/effort.h"
#include "inner/stale_factor.h"

namespace cubimax {

/// f(x, ·) at a fixed x, for a batch of systems: the samples of a block, or the one shared y. As a linear map
/// it is H22.
class InnerProblem : public LinearMap {
 public:
  virtual Stack& y() = 0;
  /// Returns f at the current y. All else refers to the y of its last call, unless y carries over.
  virtual Numbers evaluate() = 0;
  /// out = ∇2 f.
  virtual void gradient(const Mask& active, Stack& out) = 0;
  /// The same for step k of a stochastic ascent, on fresh samples if y is shared.
  virtual void sampled_gradient(Index /*k*/, const Mask& active, Stack& out) { gradient(active, out); }

  /// Whether y goes on from one ascent to the next, and all calls refer to its current value.
  virtual bool carries_over() const { return false; }
  /// The eigendecomposition of −H22, if the problem forms that matrix.
  virtual const Spectrum* spectrum() { return nullptr; }
  /// Else a factor of it, if it has one. `count_solve` hears how many products each direct solve has taken.
  virtual const StaleFactor* stale_factor() { return nullptr; }
  virtual void count_solve(Index /*products*/) {}
  /// y's feasible set, if it has one.
  virtual const Bounds* bounds() const { return nullptr; }

  /// With bounds: the directions that solves are confined to.
  std::optional<Face> face;
};

/// The ends of the spectrum of each system's −H22.
struct Concavity {
  Numbers least;
  Numbers greatest;
};

}  // namespace cubimax
