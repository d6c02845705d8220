#pragma once

#include "problems/dro/divergence.h"
#include "problems/dro/losses.h"

namespace cubimax {

/// The distributionally robust problem, in the terms of Divergence.
///
/// Over rows, x = (model, h), each row has its weight t as its y, and
///
///   f_i = h + t (ℓ_i − h) − ν φ(t).
///
/// Over n groups, x is the model, y = q is shared, and a row whose group g holds the share s_g of all rows
/// has
///
///   f_i = q_g ℓ_i / s_g − (ν/n) Σ φ(n q).
class DroOracle final : public Oracle, private ClosedForm {
 public:
  static Properties describe(bool over_groups, bool network, bool smooth);

  /// Without `group_sizes`, it is over rows. `density` is the share of the features that are stored.
  DroOracle(const LossModel& model, const Shard& shard, const Divergence& divergence,
            const std::vector<Index>& group_sizes, double density);

  std::unique_ptr<Block> make_block() const override;
  const ClosedForm* closed_form() const override { return properties_.y_per_sample ? nullptr : this; }

 private:
  class OverRows;
  class OverGroups;

  void pack(Point& point) const override { model_.pack(point); }
  Vector maximiser(const Vector& b) const override;
  Vector response(const Vector& y, const Vector& change) const override;

  const LossModel& model_;
  const Shard& shard_;
  Divergence divergence_;
  std::vector<double> inverse_shares_;  ///< 1/s_g
};

}  // namespace cubimax
