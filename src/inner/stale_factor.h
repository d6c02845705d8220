#pragma once

#include "base/state.h"

namespace cubimax {

/// The Cholesky factor L of a large shared −H22, at some earlier point and batch. Conjugate gradients on
/// L⁻¹(−H22)L⁻ᵀ take few products while it is still near. Forming it takes a product for each entry of y, so
/// it is formed only once conjugate gradients have cost as much, and never for an H22 that they find easy.
class StaleFactor {
 public:
  static constexpr Index kLargest = 2500;

  /// Whether a LowRankSum may be able to form it, which costs far less.
  bool may_be_low_rank = true;

  bool exists() const { return factor_.size() > 0; }
  /// In place, v = L⁻¹ v and v = L⁻ᵀ v.
  void divide(Vector& v) const;
  void divide_transposed(Vector& v) const;

  /// Notes a solve that took so many products on so many rows.
  void count(Index products, Index rows);
  bool is_due(Index size, Index rows) const {
    return size <= kLargest &&
           spent_ >= static_cast<double>((may_be_low_rank ? 16 + size / 16 : size) * rows);
  }
  /// Keeps the old one if this H22 isn't negative definite.
  void renew(const Matrix& h22);
  Vector& values() { return factor_; }

  void persist(const Archive& archive) {
    archive("spent", spent_);
    archive("may_be_low_rank", may_be_low_rank);
    archive("factor", factor_);
  }

 private:
  double spent_ = 0;  ///< In products of one row
  Vector factor_;
};

}  // namespace cubimax
