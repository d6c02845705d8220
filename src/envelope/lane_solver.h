#pragma once

#include <utility>

#include "envelope/effort.h"
#include "envelope/lane_vectors.h"

namespace cubimax {

/// The extreme eigenvalues of each lane's −H22, and the δ that makes −H22 + δI safely positive definite.
struct LaneSpectra {
  LaneValues least;
  LaneValues greatest;
  LaneValues damping;  ///< 0 for most samples.
};

/// Linear algebra with the H22 blocks of one tile. H22 is block diagonal when each sample owns its y, so none
/// of it needs communication. Each lane ends on its own residual, whatever its neighbours do. `count` is the
/// number of lanes that hold samples.
class LaneSolver {
 public:
  LaneSolver(const PerSampleProblem& problem, std::uint64_t seed);

  /// By Lanczos. `hint` is a guess at the direction of least concavity.
  LaneSpectra spectra(SampleTile& tile, Index count, const Tile& hint, const InnerLimit& limit);
  /// Solves (−H22 + δI) u = b by the effort's iteration.
  const Tile& solve(SampleTile& tile, Index count, const LaneSpectra& spectra, const Tile& b,
                    const Effort& effort);

  /// The per-sample products since its last call.
  Index take_products() { return std::exchange(products_, 0); }

 private:
  /// image_ = (−H22 + δI) direction_.
  void apply(SampleTile& tile, const LaneSpectra& spectra, const LaneMask& active);
  void conjugate_gradients(SampleTile& tile, LaneMask active, const LaneSpectra& spectra,
                           const InnerLimit& limit);
  void polynomial(SampleTile& tile, LaneMask active, const LaneSpectra& spectra, const Effort& effort);

  LaneVectors vectors_;
  float concavity_;
  Tile noise_ = vectors_.zero();  ///< One random unit vector, the same in every lane.
  Tile residual_ = vectors_.zero();
  Tile direction_ = vectors_.zero();
  Tile image_ = vectors_.zero();
  Tile solution_ = vectors_.zero();
  Index products_ = 0;
};

}  // namespace cubimax
