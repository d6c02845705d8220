#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <variant>
#include <vector>

#include "base/index.h"

namespace cubimax {

/// The places of a sparse row's values. It is empty for a dense row.
using Columns = std::span<const std::int32_t>;

/// Consecutive rows in memory, in the narrowest of three types that holds the file's values.
struct RowBlock {
  Range rows;
  Index width = 0;
  std::variant<std::vector<std::uint8_t>, std::vector<float>, std::vector<double>> values;
  std::vector<std::int32_t> labels;  ///< Positions among the classes, if they were read.
  // Only for sparse rows, as in CSR.
  std::vector<std::int32_t> columns;
  std::vector<std::int64_t> starts;

  std::vector<double> numbers;       ///< The labels' own values, if those were read instead.
  std::vector<std::int32_t> groups;  ///< Positions among the groups, if they were read.
  Index unseen = 0;  ///< Values that were left out, as the training data has no such category or index

  /// Somebody else's arrays, which stand in for `columns` and for `values`, whose type they have.
  const void* lent_values = nullptr;
  const std::int32_t* lent_columns = nullptr;

  /// Either kind, or 0.
  double label_value(Index row) const {
    if (!numbers.empty()) return numbers[row - rows.begin];
    return labels.empty() ? 0 : labels[row - rows.begin];
  }

  /// Returns `use(values, columns)` of one row.
  template <class Use>
  decltype(auto) visit_row(Index row, Use use) const {
    const Index i = row - rows.begin;
    const Range entries =
        starts.empty() ? Range{i * width, (i + 1) * width} : Range{starts[i], starts[i + 1]};
    const Columns places =
        starts.empty() ? Columns() : Columns(first_column() + entries.begin, entries.size());
    return std::visit(
        [&](const auto& all) {
          return use(std::span(first_value(all) + entries.begin, entries.size()), places);
        },
        values);
  }

  /// Calls `use(k, values, columns)` for each k from `first` on, while `wanted[k]` lies in this block.
  /// Returns the k at which it ended.
  template <class Use>
  Index visit_rows(std::span<const Index> wanted, Index first, Use use) const {
    const auto visit = [&](const auto& own) {
      const auto* all = first_value(own);
      Index k = first;
      for (; k < std::ssize(wanted) && rows.contains(wanted[k]); ++k) {
        const Index i = wanted[k] - rows.begin;
        if (starts.empty()) {
          use(k, std::span(all + i * width, width), Columns());
        } else {
          const Index size = starts[i + 1] - starts[i];
          use(k, std::span(all + starts[i], size), Columns(first_column() + starts[i], size));
        }
      }
      return k;
    };
    return std::visit(visit, values);
  }

  /// Adds a row of a block of the same kind. It leaves `rows` to the caller.
  void append(const RowBlock& from, Index row) {
    from.visit_row(row, [&]<class T>(std::span<const T> own, Columns places) {
      auto& all = std::get<std::vector<T>>(values);
      all.insert(all.end(), own.begin(), own.end());
      columns.insert(columns.end(), places.begin(), places.end());
    });
    if (!from.starts.empty()) starts.push_back(std::ssize(columns));
    if (!from.labels.empty()) labels.push_back(from.labels[row - from.rows.begin]);
    if (!from.numbers.empty()) numbers.push_back(from.numbers[row - from.rows.begin]);
    if (!from.groups.empty()) groups.push_back(from.groups[row - from.rows.begin]);
  }

  RowBlock only(Index row) const {
    RowBlock single{.rows = {row, row + 1}, .width = width};
    std::visit([&]<class Values>(const Values& /*kind*/) { single.values = Values(); }, values);
    if (!starts.empty()) single.starts = {0};
    single.append(*this, row);
    return single;
  }

  /// Turns its own images from [H, W, C] to [C, H, W].
  void move_channels_first(Index channels) {
    const Index pixels = width / channels;
    const auto move = [&]<class T>(std::vector<T>& all) {
      std::vector<T> image(width);
      for (auto out = all.begin(); out != all.end();) {
        std::copy_n(out, width, image.begin());
        for (Index channel = 0; channel < channels; ++channel) {
          for (Index pixel = 0; pixel < pixels; ++pixel) *out++ = image[pixel * channels + channel];
        }
      }
    };
    std::visit(move, values);
  }

 private:
  template <class T>
  const T* first_value(const std::vector<T>& own) const {
    return lent_values != nullptr ? static_cast<const T*>(lent_values) : own.data();
  }
  const std::int32_t* first_column() const { return lent_columns != nullptr ? lent_columns : columns.data(); }
};

/// Where a shard's rows come from.
class RowSource {
 public:
  /// What a row costs beside its features: its label, and its place in the batches that may hold it.
  static constexpr Index kBytesBesideRow = 48;

  virtual ~RowSource() = default;
  /// Fills `block`, whose storage it reuses, with rows that it has checked.
  virtual void read(Range rows, RowBlock& block) const = 0;
  /// Whether `read` may run on other threads, and on two at once.
  virtual bool reads_on_any_thread() const = 0;
  /// The rows that one chunk of the file spans.
  virtual Index chunk_rows() const = 0;
  /// The memory of the largest part of `rows` between multiples of `step`.
  virtual Index largest_bytes(Range rows, Index step) const = 0;

  Index bytes(Range rows) const { return rows.size() > 0 ? largest_bytes(rows, rows.end) : 0; }
};

}  // namespace cubimax
