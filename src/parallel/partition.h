#pragma once

#include <algorithm>

#include "base/index.h"

namespace cubimax {

/// Cuts the rows into blocks, and gives each rank a run of whole blocks. No float32 sum crosses a block's
/// border, so rank counts with the same blocks form the same float32 sums: 1, 2, 3 and 6 ranks share six.
class Partition {
 public:
  /// With `fixed_blocks` above 0, every rank count has that many, even if some ranks then get none.
  Partition(Index rows, int ranks, Index fixed_blocks = 0)
      : rows_(rows),
        ranks_(ranks),
        blocks_(fixed_blocks > 0 ? fixed_blocks : Index{std::max(1, kFewestBlocks / ranks)} * ranks),
        fixed_(fixed_blocks > 0) {}

  /// With one block for each rank, unless the blocks are fixed. The ranks keep their rows.
  Partition coarse() const {
    Partition other = *this;
    if (!fixed_) other.blocks_ = ranks_;
    return other;
  }

  Index rows() const { return rows_; }
  Index blocks() const { return blocks_; }
  bool is_fixed() const { return fixed_; }
  bool has_common_blocks() const { return blocks_ == kFewestBlocks; }
  Range blocks_of(int rank) const { return {rank * blocks_ / ranks_, (rank + 1) * blocks_ / ranks_}; }
  Index first_row(Index block) const { return scaled_floor(block, rows_, 0, blocks_); }
  Index block_of(Index row) const { return scaled_floor(row, blocks_, blocks_ - 1, rows_); }
  Range rows_of(int rank) const { return {first_row(blocks_of(rank).begin), first_row(blocks_of(rank).end)}; }

 private:
  static constexpr int kFewestBlocks = 6;
  Index rows_;
  Index ranks_;
  Index blocks_;
  bool fixed_;
};

}  // namespace cubimax
