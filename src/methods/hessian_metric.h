#pragma once

#include "methods/metric.h"

namespace cubimax {

/// A metric in which ∇²Φ is near the identity, found from products alone. So steps don't depend on the units
/// of the variables, and Lanczos needs few products. It is Euclidean until it is first measured.
///
/// M = D L⁻ᵀ. The diagonal D gives the rows of D Ĝ D like lengths. L is the Cholesky factor of that matrix,
/// shifted to be positive definite, and takes a product for each variable. Each is measured again once the
/// model's own products have cost as much as that would, so neither can take more than about half of the
/// work.
class HessianMetric final : public Metric {
 public:
  static constexpr Index kLargestFactor = 2500;

  /// Curvature below `floor` counts as that.
  HessianMetric(Index size, Index rows, double floor, std::uint64_t seed);

  bool measure(const Probe& probe) override;
  Index affordable_products() const override;
  void count_products(Index products) override { spent_ += static_cast<double>(products); }
  std::unique_ptr<Metric> fitting(double shift) const override;

  void apply(const Vector& v, Vector& out) override;
  void apply_transposed(const Vector& v, Vector& out) override;
  void apply_twice(const Vector& v, Vector& out) override;
  void persist(const Archive& archive) override;

 private:
  bool has_factor() const { return factor_.size() > 0; }
  /// Both in products on all rows.
  double factor_cost() const;
  double renewal_cost() const;
  void equilibrate(const Probe& probe, const Vector& least);
  void factor(const Probe& probe, const Vector& least);

  Index size_;
  Index rows_;
  double floor_;
  std::uint64_t seed_;
  Index factor_rows_;  ///< The batch of the next factor
  double spent_ = 0;
  Vector scales_;  ///< D
  Vector factor_;  ///< L, by columns
};

}  // namespace cubimax
