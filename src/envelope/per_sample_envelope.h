#pragma once

#include <optional>

#include "envelope/distributed_envelope.h"
#include "envelope/lane_ascent.h"
#include "envelope/valued_batch.h"

namespace cubimax {

/// The envelope of a problem with one y_i per sample. Each y_i starts from its data point and never leaves
/// its rank, so a gradient, a Schur product and a change each cost one allreduce.
class PerSampleEnvelope final : public DistributedEnvelope {
 public:
  static constexpr Index kCacheBytes = Index{64} << 20U;

  /// A Hessian batch's forward and backward passes are kept up to `cache_bytes`, and its further y_i up to
  /// `y_bytes`. The rest is redone for each product, and so is all of a batch that comes in pieces.
  PerSampleEnvelope(Communicator& communicator, const Sampler& sampler, double l2, PerSampleProblem& problem,
                    Index cache_bytes = kCacheBytes, Index y_bytes = kCacheBytes);

  Index size() const override { return problem_.x_size(); }
  Index inner_size() const override { return total_rows() * problem_.y_size(); }
  const Gradient& gradient(const Vector& x, const Draw& draw, const Effort& effort) override;
  const Product& product(const Vector& v, const Draw& draw, const Effort& effort) override;
  InnerBounds inner_bounds(const Draw& draw, const Effort& effort) override;
  Change change(const Vector& x, const Draw& draw, const Effort& effort) override;

 private:
  /// What a tile of the Hessian batch keeps from one product to the next.
  struct HessianTile {
    std::unique_ptr<SampleTile> passes;  ///< Null beyond the cache,
    Tile y;                              ///< where only the ascent's result is kept, or else nothing.
    LaneSpectra spectra;
  };

  /// Draws a piece, and holds its rows.
  void draw_batch(const Draw& draw, Index piece, ValuedBatch& batch);
  /// Evaluates every sample at its start, and keeps each with a chance that follows its importance.
  void thin(ValuedBatch& batch);
  bool is_thinned(const Draw& draw) const { return draw.threshold > 0 && draw.size < total_rows(); }
  /// Calls `visit(samples)` with each tile's positions in the batch.
  template <class Visit>
  void for_each_tile(const Batch& batch, Visit visit);
  /// Adds a tile's terms to the sums of its lanes' groups, and passes finished pairs on to `sums_`.
  void sum_groups(const Batch& batch, Range samples, const SampleTile& tile,
                  std::span<const SampleTile::Term> terms, const Vector* probe);

  void load(SampleTile& tile, const Tile& x, const Batch& batch, Range samples) const;
  /// Brings the working tile to y's value for a gradient, and returns f_i there.
  LaneValues ascend_for_gradient(Range samples, const Effort& effort);
  void add_gradient_tile(Range samples, const Effort& effort);
  /// Begins the working tile's product −H12 H22⁻¹ ∇2 f.
  void begin_correction(Index count, const Effort& effort);
  /// Calls `visit(tile, samples, spectra)` with each tile of the Hessian batch, ready for products.
  template <class Visit>
  void for_each_hessian_tile(const Draw& draw, const Effort& effort, Visit visit);
  SampleTile& prepare_hessian_tile(Range samples, const Effort& effort);
  void count_examined(Index samples, const LaneSpectra& spectra);
  SampleTile& revisit_hessian_tile(Range samples, const Effort& effort);

  PerSampleProblem& problem_;
  Index lanes_;
  LaneSolver solver_;
  LaneAscent ascent_;
  std::unique_ptr<SampleTile> tile_;
  Index cached_tiles_;
  Index tiles_with_y_;  ///< The cached ones included.
  Tile point_;          ///< Packed, as are the next two.
  Tile previous_point_;
  Tile argument_;
  Tile coupling_;
  ValuedBatch gradient_batch_;
  ValuedBatch hessian_batch_;
  std::optional<Effort> hessian_effort_;  ///< Set while `hessian_tiles_` belong to the current point.
  std::vector<HessianTile> hessian_tiles_;
  /// The open pair's float32 sums, each with room for three terms.
  std::array<Tile, 2> groups_;
  std::size_t open_pair_ = 0;
};

}  // namespace cubimax
