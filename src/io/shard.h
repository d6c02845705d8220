#pragma once

#include <algorithm>
#include <memory>

#include "io/holdout.h"
#include "io/row_stream.h"

namespace cubimax {

/// One rank's rows of one split, which may be none. Rows keep their global numbers.
struct Shard {
  Index total_rows = 0;
  Range rows;
  std::vector<Index> sample_shape;  ///< [D], [H, W] or [C, H, W]
  double scale = 1;
  RowBlock held;                      ///< All the rows,
  std::unique_ptr<RowStream> stream;  ///< unless this brings them in, and only those that it holds are there.
  Holdout part;                       ///< It knows each row's number in the file.

  Index sample_size() const { return element_count(sample_shape); }
  const RowBlock& block_of(Index row) const { return stream ? stream->block_of(row) : held; }

  std::int32_t label(Index row) const {
    const RowBlock& block = block_of(row);
    return block.labels[row - block.rows.begin];
  }

  std::int32_t group(Index row) const {
    const RowBlock& block = block_of(row);
    return block.groups[row - block.rows.begin];
  }

  /// Returns `use(values, columns)` of a row, whose values are not yet times `scale`.
  template <class Use>
  decltype(auto) visit_row(Index row, Use use) const {
    return block_of(row).visit_row(row, use);
  }

  /// The same for several rows, as `use(k, values, columns)` for `wanted[k]`, at less cost for each.
  template <class Use>
  void visit_rows(std::span<const Index> wanted, Use use) const {
    for (Index k = 0; k < std::ssize(wanted);) k = block_of(wanted[k]).visit_rows(wanted, k, use);
  }

  /// Asks for the start of a row, so that the waits for several rows overlap.
  void prefetch_row(Index row) const {
    visit_row(row, [](auto values, Columns columns) {
      const auto bytes = std::as_bytes(values);
      for (std::size_t i = 0; i < std::min<std::size_t>(bytes.size(), 1024); i += 64)
        __builtin_prefetch(&bytes[i]);
      __builtin_prefetch(columns.data());
    });
  }

  /// Writes all of a row's features, times `scale`, to `out`.
  template <class T>
  void copy_row(Index row, T* out) const {
    const auto factor = static_cast<T>(scale);
    const RowBlock& block = block_of(row);
    block.visit_row(row, [&](auto values, Columns columns) {
      if (block.starts.empty()) {
        for (std::size_t i = 0; i < values.size(); ++i) out[i] = static_cast<T>(values[i]) * factor;
        return;
      }
      std::fill_n(out, block.width, T{0});
      for (std::size_t i = 0; i < values.size(); ++i) out[columns[i]] += static_cast<T>(values[i]) * factor;
    });
  }
};

}  // namespace cubimax
