#pragma once

#include <algorithm>

#include "base/index.h"

namespace cubimax {

/// Cuts the rows into blocks, and gives each rank a run of whole blocks. No float32 sum crosses a block's
/// border, so rank counts with the same blocks form the same float32 sums: 1, 2, 3 and 6 ranks share six.
class Partition {
 public:
  Partition(Index rows, int ranks)
      : rows_(rows),
        blocks_per_rank_(std::max(1, kFewestBlocks / ranks)),
        blocks_(blocks_per_rank_ * ranks) {}

  Index rows() const { return rows_; }
  Range blocks_of(int rank) const { return {rank * blocks_per_rank_, (rank + 1) * blocks_per_rank_}; }
  Index first_row(Index block) const { return scaled_floor(block, rows_, 0, blocks_); }
  Range rows_of(int rank) const { return {first_row(blocks_of(rank).begin), first_row(blocks_of(rank).end)}; }

 private:
  static constexpr int kFewestBlocks = 6;
  Index rows_;
  Index blocks_per_rank_;
  Index blocks_;
};

}  // namespace cubimax
