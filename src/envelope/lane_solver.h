#pragma once

#include <utility>

#include "envelope/envelope.h"
#include "problems/per_sample_problem.h"

namespace cubimax {

/// The inner problems of one tile. H22 is block diagonal when each sample owns its y, so none of them needs
/// communication. Each lane ends on its own residual, whatever its neighbours do. `count` is the number of
/// lanes that hold samples.
class LaneSolver {
 public:
  /// Per-sample counts since the last `take_cost`.
  struct Cost {
    Index gradients = 0;
    Index products = 0;
    Index ascent_steps = 0;
  };

  LaneSolver(const PerSampleProblem& problem, std::uint64_t seed);

  /// Ascends each y_i from where it is, and leaves the tile evaluated at the result. Returns f_i there.
  LaneValues ascend(SampleTile& tile, Index count, const InnerLimit& limit);
  /// The smallest eigenvalue of each −H22, by Lanczos, at the end of the last `ascend`.
  LaneValues least_concavity(SampleTile& tile, Index count, const InnerLimit& limit);
  /// The shift δ that makes −H22 + δ I safely positive definite: 0 for most samples.
  float damping(float least_concavity) const;
  /// Solves (−H22 + δ I) u = b by conjugate gradients.
  const Tile& solve(SampleTile& tile, Index count, const LaneValues& damping, const Tile& b,
                    const InnerLimit& limit);

  Cost take_cost() { return std::exchange(cost_, {}); }

 private:
  LaneValues dot(const Tile& a, const Tile& b) const;
  /// out = alpha a + beta b.
  void combine(const LaneValues& alpha, const Tile& a, const LaneValues& beta, const Tile& b,
               Tile& out) const;
  /// 1/‖a‖, or 0 where a is 0.
  LaneValues inverse_norm(const Tile& a) const;

  const Kernels& kernels_;
  Index size_;
  float concavity_;
  Tile start_;
  Tile noise_;  ///< One random unit vector, the same in every lane.
  Tile residual_;
  Tile direction_;
  Tile image_;
  Tile solution_;
  Cost cost_;
};

}  // namespace cubimax
