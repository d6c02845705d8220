#pragma once

#include <memory>

#include "io/row_block.h"

namespace cubimax {

/// Parts a split's first `total` rows in two. It cuts them into `held` equal stretches, and holds one random
/// row of each out, so a sorted file gives both parts the same mix. Each part numbers its rows from 0, in the
/// file's order. By default it holds nothing out.
struct Holdout {
  Index total = 0;
  Index held = 0;
  std::uint64_t seed = 0;
  bool takes_held = false;  ///< Which part is meant

  Index rows() const { return takes_held ? held : total - held; }
  /// The number in the file of one of the part's rows.
  Index file_row(Index row) const;
  /// From the first of those rows to the last.
  Range file_rows(Range rows) const;
  /// Whether a row of the file belongs to the part.
  bool takes(Index file_row) const;
};

/// The part's rows, under their own numbers.
std::unique_ptr<RowSource> rows_within(const Holdout& part, std::unique_ptr<RowSource> file);

}  // namespace cubimax
