#pragma once

#include "envelope/lane_solver.h"

namespace cubimax {

/// The ascent on the y_i of one tile. Each lane ends on its own residual, whatever its neighbours do.
/// By default it is gradient ascent with step 1/c, which is nearly Newton's step when H22 ≈ −cI.
class LaneAscent {
 public:
  /// Per-sample counts since the last `take_cost`.
  struct Cost {
    Index gradients = 0;
    Index steps = 0;
  };

  LaneAscent(const PerSampleProblem& problem, LaneSolver& solver)
      : vectors_(problem), concavity_(problem.concavity()), solver_(solver) {}

  /// Ascends the first `count` lanes, and leaves the tile evaluated at the result. Returns f_i there.
  LaneValues run(SampleTile& tile, Index count, const Effort& effort);
  /// The spectra at the end of the last `run`.
  LaneSpectra spectra(SampleTile& tile, Index count, const InnerLimit& limit);

  Cost take_cost() { return std::exchange(cost_, {}); }

 private:
  /// Newton's direction, from `gradient_`.
  const Tile& newton_direction(SampleTile& tile, Index count, const Effort& effort);

  LaneVectors vectors_;
  double concavity_;
  LaneSolver& solver_;
  Tile start_ = vectors_.zero();
  Tile gradient_ = vectors_.zero();
  Tile memory_ = vectors_.zero();  ///< Nesterov's velocity, or the stochastic ascent's mean.
  Tile hint_ = vectors_.zero();
  Cost cost_;
};

}  // namespace cubimax
