#pragma once

#include <atomic>
#include <future>

#include "io/row_block.h"

namespace cubimax {

/// Holds one set of blocks, while another thread reads the set that is expected next.
class ReadAhead {
 public:
  explicit ReadAhead(const RowSource& source) : source_(source) {}
  ReadAhead(const ReadAhead&) = delete;
  ReadAhead& operator=(const ReadAhead&) = delete;
  ~ReadAhead() { abandon(); }

  /// A bad row throws here, when its block is wanted, however early it was read.
  const std::vector<RowBlock>& hold(const std::vector<Range>& wanted, std::vector<Range> expected);
  /// Frees all blocks.
  void release();

 private:
  void read(const std::vector<Range>& ranges, std::vector<RowBlock>& blocks) const;
  void abandon();

  const RowSource& source_;
  std::vector<Range> held_ranges_;
  std::vector<RowBlock> held_;
  std::vector<Range> next_ranges_;
  std::vector<RowBlock> next_;  ///< The reader's, while `reading_` is valid.
  std::future<void> reading_;
  std::atomic<bool> abandoned_ = false;
};

}  // namespace cubimax
