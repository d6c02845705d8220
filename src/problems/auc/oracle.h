#pragma once

#include "models/scorer.h"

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
class AucOracle final : public Oracle {
 public:
  /// For a network, or else for the linear scorer on so many columns.
  static Properties describe(bool network, bool smooth, Index columns);

  /// The shard's label 1 is positive. Without a network, h is linear. `density` is the share of the features
  /// that are stored, over all ranks.
  AucOracle(const Network* network, const Shard& shard, double positive_share, double density);

  std::unique_ptr<Block> make_block() const override;
  std::unique_ptr<Scorer> make_scorer() const {
    return network_ != nullptr ? network_scorer(*network_, shard_) : linear_scorer(shard_);
  }

 private:
  void pack(Point& point) const override {
    if (network_ != nullptr) network_->pack(point);
  }

  const Network* network_;
  const Shard& shard_;
  double positive_share_;
};

}  // namespace cubimax
