#pragma once

#include <optional>

#include "envelope/distributed_envelope.h"
#include "envelope/shared_inner.h"
#include "problems/shared_problem.h"

namespace cubimax {

/// The envelope of a problem whose y is shared and small. Every rank holds y, which carries over from one
/// `gradient` to the next. H22 is formed and factored, and the default ascent is Newton's.
class SharedEnvelope final : public DistributedEnvelope {
 public:
  SharedEnvelope(Communicator& communicator, const Sampler& sampler, double l2, SharedProblem& problem,
                 Vector y);

  Index size() const override { return problem_.x_size(); }
  Index inner_size() const override { return problem_.y_size(); }
  Vector shared_y() const override { return y_; }
  void persist(const Archive& archive) override;
  const Gradient& gradient(const Vector& x, const Draw& draw, const Effort& effort) override;
  const Product& product(const Vector& v, const Draw& draw, const Effort& effort) override;
  InnerBounds inner_bounds(const Draw& draw, const Effort& effort) override;
  Change change(const Vector& x, const Draw& draw, const Effort& effort) override;

 private:
  Batch drawn(const Draw& draw) const;
  Index stretch(const Draw& draw) const;
  /// Calls `visit()` with each piece in `batch`, and its rows held.
  template <class Visit>
  void for_each_piece(Batch& batch, Visit visit);
  /// The same with `visit(rows)` on the rows that one of the ordered sums covers, which it selects.
  template <class Visit>
  void for_each_block(Batch& batch, Visit visit);
  /// Passes each group's `add(rows, sum)` over (x, y) to `sums_`, which keep the first `entries` entries.
  template <class Add>
  void sum_groups(Batch& batch, Index entries, const Vector* probe, Add add);

  // The problem must be prepared for the x of these three.
  LocalModel local_model(const Vector& x, const Vector& y, Batch& batch);
  Vector gradient_y(const Vector& x, const Vector& y, Batch& batch);
  InnerOracle inner_oracle(const Vector& x, Batch& batch, const Effort& effort);
  /// Returns the number of steps.
  Index ascend(const Vector& x, Vector& y, Batch& batch, const Effort& effort);
  const LocalModel& hessian_model(const Draw& draw, const Effort& effort);

  SharedProblem& problem_;
  std::optional<Matrix> constant_h22_;
  Vector even_;  ///< The open pair's sums
  Vector odd_;
  Vector y_;
  Batch gradient_batch_;
  Batch hessian_batch_;
  std::optional<LocalModel> hessian_model_;
  bool separate_batches_ = false;  ///< Whether `hessian_model_` was formed from them.
  InnerBounds ascent_bounds_;
  Index first_order_ascents_ = 0;
};

}  // namespace cubimax
