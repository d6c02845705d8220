#pragma once

#include <functional>

#include "base/linear_algebra.h"
#include "envelope/effort.h"

// The inner problems of a shared y, apart from where their sums come from.

namespace cubimax {

/// −H22, factored, and damped if it is not positive definite.
class InnerHessian {
 public:
  explicit InnerHessian(const Matrix& h22);

  /// Before damping.
  const InnerBounds& raw_bounds() const { return raw_bounds_; }
  InnerBounds bounds() const { return {curvatures_.minCoeff(), curvatures_.maxCoeff()}; }
  /// (−H22)⁻¹ b, exactly or by the effort's iteration.
  Vector solve(const Vector& b, const Effort& effort = {}) const;

 private:
  Matrix axes_;
  Vector curvatures_;
  InnerBounds raw_bounds_;
};

/// A batch's means at one point.
struct LocalModel {
  double value = 0;
  Vector gradient_y;
  Matrix h12;
  InnerHessian h22;
};

/// f(x, ·) at a fixed x. Each call is collective.
struct InnerOracle {
  std::function<LocalModel(const Vector& y)> model;
  std::function<Vector(const Vector& y)> gradient;
  /// On fresh samples for step k.
  std::function<Vector(const Vector& y, Index k)> sampled_gradient;
  /// Gives all ranks rank 0's y and its verdict on ending, so that rounding can't part them.
  std::function<bool(Vector& y, bool done)> settle;
};

/// For an f that is quadratic in y: makes the oracle answer from one gradient, at `y`.
void extrapolate(const Matrix& h22, const Vector& y, InnerOracle& oracle);

/// The bounds of −H22 from differences of gradients, so that first-order methods stay first-order.
InnerBounds estimate_bounds(const InnerOracle& oracle, const Vector& y);

// Each ascent moves y, and returns its number of steps.
Index newton_ascent(const InnerOracle& oracle, const InnerLimit& limit, Vector& y);
Index first_order_ascent(const InnerOracle& oracle, AscentKind kind, const Effort& effort,
                         const InnerBounds& bounds, Vector& y);

}  // namespace cubimax
