#pragma once

#include <optional>

#include "envelope/distributed_envelope.h"
#include "envelope/valued_batch.h"
#include "oracle/held_samples.h"

namespace cubimax {

/// The envelope of a problem with one y_i per sample. H22 is block diagonal, and each y_i starts afresh and
/// never leaves its rank, so a gradient, a Schur product and a change each cost one allreduce.
class PerSampleEnvelope final : public DistributedEnvelope {
 public:
  static constexpr Index kCacheBytes = Index{64} << 20U;

  /// A Hessian batch's blocks are kept up to `cache_bytes`, and its further y_i up to `y_bytes`. The rest is
  /// redone for each product, and so is all of a batch that comes in pieces.
  PerSampleEnvelope(Communicator& communicator, const Sampler& sampler, double l2, const Oracle& oracle,
                    Index cache_bytes = kCacheBytes, Index y_bytes = kCacheBytes)
      : DistributedEnvelope(communicator, sampler, l2, oracle),
        cache_bytes_(cache_bytes),
        y_bytes_(y_bytes) {}

  const Gradient& gradient(const Vector& x, const Draw& draw, const Effort& effort) override;
  const Product& product(const Vector& v, const Draw& draw, const Effort& effort) override;
  const Bend& bend(const Vector& v, bool with_product) override;
  InnerBounds inner_bounds(const Draw& draw, const Effort& effort) override;
  Change change(const Vector& x, const Draw& draw, const Effort& effort) override;

 private:
  class Samples;

  /// What a block of the Hessian batch keeps from one product to the next.
  struct Kept {
    std::unique_ptr<Block> block;  ///< Null beyond the cache,
    std::optional<Stack> y;        ///< where only the ascent's result is kept, or else nothing.
    std::unique_ptr<Face> face;
  };

  /// Where Newton's ascents on all rows have ended, by blocks. They cost as much as many products, and would
  /// end there again.
  struct Maximisers {
    Vector x;
    Effort effort;
    std::vector<std::optional<Stack>> blocks;

    void start(const Vector& point, const Effort& used) {
      x = point;
      effort = used;
      blocks.clear();
    }
    bool is_at(const Vector& point) const { return !blocks.empty() && x == point; }
  };

  void reset_workspace() override;
  /// Draws a piece, and holds its rows.
  void draw_batch(const Draw& draw, Index piece, ValuedBatch& batch);
  /// Evaluates every sample at its start, and keeps each with a chance that follows its importance.
  void thin(ValuedBatch& batch);
  /// Calls `visit(samples)` with each block's positions in the batch.
  template <class Visit>
  void for_each_block(const Batch& batch, Visit visit);
  /// Loads the working block at x, and ascends.
  Ascent::Result ascend(Samples& samples, const Point& x, const Effort& effort, const Stack* start = nullptr);
  Ascent::Result search(Samples& samples);
  /// Null unless it is kept for those positions of that batch.
  const Stack* maximiser(const Maximisers& all, const Batch& batch, Range positions) const;
  void keep_maximiser(Maximisers& all, const Batch& batch, Samples& samples, const Ascent::Result& ascended);
  void add_gradient(Range positions, const Effort& effort);
  HeldSamples::Sums held_sums();
  /// Passes some of the working block's samples on to `held_`.
  void hold(Range positions, Index rows);
  Change held_change(const Vector& x);

  /// Calls `visit(samples, concavity)` with each block of the Hessian batch, ready for products.
  template <class Visit>
  void for_each_hessian_block(const Draw& draw, const Effort& effort, Visit visit);
  /// u = (−H22)⁻¹ H21 v for the v in `argument_`, with which G_i v = H11 v + H12 u.
  const Stack& response(Samples& samples, std::span<const InnerBounds> bounds, const Effort& effort);
  Kept& kept_at(Range positions);
  void examine(Samples& samples, Kept& kept, const Effort& effort, bool counting);

  Index cache_bytes_;
  Index y_bytes_;
  Search search_;  ///< Of the last gradient
  Vector previous_x_;
  Vector last_step_;
  ValuedBatch gradient_batch_;
  ValuedBatch hessian_batch_;
  std::optional<Effort> hessian_effort_;  ///< Set while `kept_` belongs to the current point.
  Maximisers maximisers_;                 ///< At the last gradient's x
  Maximisers other_;                      ///< At the last change's, or else at the gradient's before
  std::vector<Kept> kept_;
  std::unique_ptr<HeldSamples> held_;
  Index held_rows_ = 0;
  const HeldSamples::Sums held_sums_ = held_sums();
  Bend bend_;
  std::vector<InnerBounds> concavities_;  ///< Of each sample of the Hessian batch
};

}  // namespace cubimax
