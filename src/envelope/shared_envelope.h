#pragma once

#include <optional>

#include "envelope/distributed_envelope.h"
#include "problems/shared_problem.h"

namespace cubimax {

/// The envelope of a problem whose y is shared and small. Every rank holds y, and H22 is formed and factored.
class SharedEnvelope final : public DistributedEnvelope {
 public:
  SharedEnvelope(Communicator& communicator, const Sampler& sampler, double l2, const SharedProblem& problem,
                 Vector y);

  Index size() const override { return problem_.x_size(); }
  Vector shared_y() const override { return y_; }
  Gradient gradient(const Vector& x, const Draw& draw, const Effort& effort) override;
  Product product(const Vector& v, const Draw& draw, const Effort& effort) override;
  Change change(const Vector& x, const Draw& draw, const Effort& effort) override;

 private:
  /// A batch's means at one point.
  struct LocalModel {
    double value = 0;
    Vector gradient_y;
    Matrix h12;
    Matrix inverse;  ///< (−H22)⁻¹, damped if H22 is not negative definite
    bool concave = true;
  };

  void draw_batch(const Draw& draw, Batch& batch) const;
  LocalModel local_model(const Vector& x, const Vector& y, const Batch& batch);
  /// Newton's method from y. Returns the number of steps.
  Index ascend(const Vector& x, Vector& y, const Batch& batch, const InnerLimit& limit);
  /// Passes each group's `add(rows, sum)` over (x, y) to `sums_`, which keep the first `entries` entries.
  template <class Add>
  void sum_groups(const Batch& batch, Index entries, const Vector* probe, Add add);

  const SharedProblem& problem_;
  Vector y_;
  Batch gradient_batch_;
  Batch hessian_batch_;
  std::optional<LocalModel> hessian_model_;
};

}  // namespace cubimax
