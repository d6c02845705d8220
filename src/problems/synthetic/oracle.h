#pragma once

#include "io/shard.h"
#include "oracle/oracle.h"

namespace cubimax {

/// f_i = w(x3) − y1²/40 + A_i x1 y1 − 5 y2²/2 + B_i x2 y2, where w is W-shaped: Φ has a strict saddle at 0
/// and its minima at (0, 0, ±0.6).
class SyntheticOracle final : public Oracle {
 public:
  static constexpr Properties kProperties{.x_size = 3, .y_size = 2, .block_size = kBlockRows};

  /// The rows of `shard` are (A_i, B_i).
  explicit SyntheticOracle(const Shard& shard) : Oracle(kProperties), shard_(shard) {}
  std::unique_ptr<Block> make_block() const override;

 private:
  const Shard& shard_;
};

}  // namespace cubimax
