#pragma once

#include "envelope/distributed_envelope.h"
#include "envelope/own_y_solver.h"

namespace cubimax {

/// The envelope of a user's problem with one y per sample. Unlike the networks' PerSampleEnvelope, it works
/// in float64, assumes no scale of the concavity, and refuses a sample that has none.
class OwnYEnvelope final : public DistributedEnvelope {
 public:
  OwnYEnvelope(Communicator& communicator, const Sampler& sampler, double l2, UserRows& rows)
      : DistributedEnvelope(communicator, sampler, l2), rows_(rows), solver_(rows) {}

  Index size() const override { return rows_.dimensions().x; }
  Index inner_size() const override { return total_rows() * rows_.dimensions().y; }
  const Gradient& gradient(const Vector& x, const Draw& draw, const Effort& effort) override;
  const Product& product(const Vector& v, const Draw& draw, const Effort& effort) override;
  InnerBounds inner_bounds(const Draw& draw, const Effort& effort) override;
  Change change(const Vector& x, const Draw& draw, const Effort& effort) override;

 private:
  /// Loads each group of a draw and calls `visit(number, sum)`. Pairs' sums go to `sums_` if they have
  /// `entries`.
  template <class Visit>
  void for_each_group(const Draw& draw, Index entries, const Vector* probe, Visit visit);
  /// The loaded group's y at the point of the last gradient. Those of one draw are kept, within a bound on
  /// memory.
  Matrix maximisers(const Draw& draw, Index group, const Effort& effort);

  UserRows& rows_;
  OwnYSolver solver_;
  std::array<Vector, 2> groups_;
  Draw kept_draw_;
  std::vector<Matrix> kept_;
  Index kept_values_ = 0;
};

}  // namespace cubimax
