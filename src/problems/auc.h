#pragma once

#include "models/scorer.h"
#include "problems/shared_problem.h"

namespace cubimax {

/// The square loss on pairs of a positive and a negative row, in the minimax form of Ying, Wen and Lyu.
/// With x = (model, a, b), y = α, the positive share p and q = p(1 − p):
///
///   f_i = k r² + 2α (q (1 + b − a) ∓ k r) − q α²
///
/// where k = 1 − p, r = h − a and the sign is − for a positive row, and k = p, r = h − b for a negative one.
/// Its mean over all rows is exactly that of their f_i, which has h for r in the second term and 1 for
/// 1 + b − a. But a batch whose class share isn't p doesn't take the scores' offset for a gap between
/// classes.
class AucProblem final : public SharedProblem {
 public:
  /// The shard's label 1 is positive.
  AucProblem(Scorer& scorer, const Shard& shard, double positive_share)
      : scorer_(scorer),
        shard_(shard),
        p_(positive_share),
        q_(p_ * (1 - p_)),
        a_(scorer.size()),
        b_(a_ + 1) {}

  Index x_size() const override { return b_ + 1; }
  Index y_size() const override { return 1; }
  double value(const Vector& x, const Vector& y, Rows rows) const override;
  double add_gradient(const Vector& x, const Vector& y, Rows rows, Vector& sum) const override;
  void add_hessian_product(const Vector& x, const Vector& y, Rows rows, const Vector& direction,
                           Vector& sum) const override;

  Index undecayed() const override { return 2; }
  double precision() const override { return scorer_.precision(); }
  void prepare_point(const Vector& x) override { scorer_.prepare_point(x); }
  void prepare_direction(const Vector& direction) override { scorer_.prepare_direction(direction); }
  Index least_group() const override { return scorer_.least_group(); }
  std::optional<Matrix> constant_h22() const override { return Matrix::Constant(1, 1, -2 * q_); }
  void values(const Vector& x, const Vector& y, Rows rows, std::span<double> out) const override;
  Vector gradient_y(const Vector& x, const Vector& y, Rows rows) const override;

  /// Each row's h, after `prepare_point`.
  void scores(const Vector& x, Rows rows, std::span<double> out) const;

 private:
  /// f_i as a function of h, at one row's h.
  struct Term {
    Index centre;  ///< The place of a or b in x
    double k;
    double sign;
    double value;
    double delta;  ///< ∂/∂h
    double gradient_y;
  };

  /// Calls `visit(first, terms)` for each run of rows that the scorer takes, from position `first` on.
  template <class Visit>
  void for_each_run(const Vector& x, const Vector& y, Rows rows, Visit visit) const;

  Scorer& scorer_;
  const Shard& shard_;
  double p_;
  double q_;
  Index a_;
  Index b_;
};

}  // namespace cubimax
