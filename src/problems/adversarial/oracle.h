#pragma once

#include "io/shard.h"
#include "models/network.h"
#include "oracle/oracle.h"

namespace cubimax {

/// f_i(x, ξ) = ℓ(h_x(ξ), label_i) − λ ‖ξ − features_i‖², with the cross-entropy ℓ. Here y_i is ξ. A block is
/// a tile, in float32.
class AdversarialOracle final : public Oracle {
 public:
  static Properties describe(double penalty, bool smooth);

  AdversarialOracle(const Network& network, const Shard& shard, double penalty);

  const Kernels* lanes() const override { return &network_.kernels(); }
  std::unique_ptr<Block> make_block() const override;
  Stack zero_sum() const override;

  struct Attacked {
    double value = 0;  ///< f_i after the attack
    Index clean_class = 0;
    Index attacked_class = 0;
  };
  /// The paper's attack on each row: 40 ascent steps of min(0.1, 0.2/λ) on its f_i, unclipped. The attacked
  /// inputs are appended to `inputs`, if it is given. The block is one of this oracle's.
  std::vector<Attacked> attack(Block& block, const Point& x, Rows rows,
                               std::vector<double>* inputs = nullptr) const;

 private:
  class Samples;

  void pack(Point& point) const override { network_.pack(point); }

  const Network& network_;
  const Shard& shard_;
  double penalty_;
};

}  // namespace cubimax
