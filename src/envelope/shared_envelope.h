#pragma once

#include <optional>

#include "envelope/distributed_envelope.h"
#include "envelope/kept_blocks.h"

namespace cubimax {

/// The envelope of a problem whose y is shared. Every rank holds y, which carries over from one `gradient` to
/// the next, and takes the same steps with it. A small H22 is formed and factored. A large one is an
/// operator, each of whose products is a pass over the batch.
class SharedEnvelope final : public DistributedEnvelope {
 public:
  SharedEnvelope(Communicator& communicator, const Sampler& sampler, double l2, const Oracle& oracle,
                 Vector y);
  ~SharedEnvelope() override;

  Vector shared_y() const override { return y_; }
  void persist(const Archive& archive) override;
  const Gradient& gradient(const Vector& x, const Draw& draw, const Effort& effort) override;
  const Product& product(const Vector& v, const Draw& draw, const Effort& effort) override;
  InnerBounds inner_bounds(const Draw& draw, const Effort& effort) override;
  Change change(const Vector& x, const Draw& draw, const Effort& effort) override;

 private:
  class Mean;
  struct HessianModel;

  void reset_workspace() override;
  /// Whether H22 and H12 are formed.
  bool is_small(const Effort& effort) const;
  Batch drawn(const Draw& draw) const;
  Index stretch(const Draw& draw) const;
  /// Calls `visit()` with each piece in `batch`, and its rows held.
  template <class Visit>
  void for_each_piece(Batch& batch, Visit visit);
  /// The same with `visit(positions)` on each group of samples, whose ordered sum it selects.
  template <class Visit>
  void for_each_group(Batch& batch, Visit visit);
  /// Calls `visit(block, positions)` with each block of a group, at (x, y).
  template <class Visit>
  void for_each_block(const Batch& batch, Range positions, const Point& x, const Stack& y, Visit visit);
  /// Sums the terms over the batch, group by group.
  void sum_terms(Batch& batch, const Stack& y, const Block::Terms& terms, const Vector* probe);

  /// The Hessian's columns that belong to y, at the point of the last gradient.
  Matrix columns_of_y(Batch& batch);
  /// The eigendecomposition of −H22, with rank 0's bits on all ranks.
  Spectrum factored(const Matrix& h22);
  Ascent::Result ascend(Mean& f, const Effort& effort);
  HessianModel& hessian_model(const Draw& draw, const Effort& effort);

  Vector y_;
  Batch gradient_batch_;
  Batch hessian_batch_;
  std::unique_ptr<HessianModel> hessian_model_;
  InnerBounds ascent_bounds_;
  Index first_order_ascents_ = 0;
  StaleFactor factor_;
  KeptBlocks kept_;
  // Thorough ascents on all rows, which needn't be repeated: whether y is the end of one, and where the last
  // `change` has made one.
  bool is_at_peak_ = false;
  Vector trial_x_;
  Vector trial_y_;
};

}  // namespace cubimax
