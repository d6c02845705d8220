#pragma once

#include "io/shard.h"
#include "problems/shared_problem.h"

namespace cubimax {

/// f_i = w(x3) − y1²/40 + A_i x1 y1 − 5 y2²/2 + B_i x2 y2, where w is W-shaped: Φ has a strict saddle at 0
/// and its minima at (0, 0, ±0.6).
class SyntheticProblem final : public SharedProblem {
 public:
  /// The rows of `shard` are (A_i, B_i).
  explicit SyntheticProblem(const Shard& shard) : shard_(shard) {}

  Index x_size() const override { return 3; }
  Index y_size() const override { return 2; }
  double value(const Vector& x, const Vector& y, Rows rows) const override;
  double add_gradient(const Vector& x, const Vector& y, Rows rows, Vector& sum) const override;
  void add_hessian_product(const Vector& x, const Vector& y, Rows rows, const Vector& direction,
                           Vector& sum) const override;

 private:
  const Shard& shard_;
};

}  // namespace cubimax
