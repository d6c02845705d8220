#include "io/lent_rows.h"

#include <cstring>

#include "base/text.h"
#include "io/finite.h"
#include "io/row_checksum.h"

namespace cubimax {
namespace {

/// The words of a message that hold so many values.
template <class T>
std::size_t words_for(std::size_t count) {
  return (count * sizeof(T) + sizeof(double) - 1) / sizeof(double);
}

}  // namespace

RowBlock LentSplit::empty_block() const {
  RowBlock block{.width = element_count(lent_.shape)};
  std::visit([&]<class T>(std::span<const T> /*kind*/) { block.values = std::vector<T>(); }, lent_.values);
  if (!lent_.starts.empty()) block.starts = {0};
  return block;
}

RowBlock LentSplit::features(Range rows) const {
  RowBlock block = empty_block();
  block.rows = rows;
  if (rows.size() == 0) return block;
  const Index first = rows.begin - given_.begin;
  Range entries{first * block.width, (first + rows.size()) * block.width};
  if (!lent_.starts.empty()) {
    entries = {lent_.starts[first], lent_.starts[first + rows.size()]};
    for (Index i = 1; i <= rows.size(); ++i) block.starts.push_back(lent_.starts[first + i] - entries.begin);
    block.lent_columns = lent_.columns.data() + entries.begin;
  }
  const auto cell_of = [&](Index at) -> std::pair<Index, Index> {
    if (block.starts.empty()) return {rows.begin + at / block.width, at % block.width};
    return {rows.begin + (std::ranges::upper_bound(block.starts, at) - block.starts.begin() - 1),
            block.lent_columns[at]};
  };
  for (Index at = 0; at < entries.size() && !block.starts.empty(); ++at) {
    if (block.lent_columns[at] >= 0 && block.lent_columns[at] < block.width) continue;
    throw input_error("{}, row {} (from 0): the index {} is outside the {} columns. Correct the matrix.",
                      name_, cell_of(at).first, cell_of(at).second, block.width);
  }
  std::visit(
      [&](auto values) {
        require_finite(values.subspan(entries.begin, entries.size()), name_ + ", features", cell_of);
        block.lent_values = values.data() + entries.begin;
      },
      lent_.values);
  return block;
}

RowBlock LentSplit::block(Range rows, const Selection& selection) const {
  RowBlock block = features(rows);
  if (selection.numbers) {
    block.numbers = numbers(rows);
  } else if (!selection.classes.empty()) {
    block.labels = positions(lent_.labels, rows, selection.classes, selection.part);
  }
  if (!selection.groups.empty())
    block.groups = positions(lent_.groups, rows, selection.groups, selection.part);
  return block;
}

std::vector<std::int32_t> LentSplit::positions(const LentLabels& labels, Range rows, const Classes& names,
                                               const Holdout& part) const {
  const ClassIndex index(names);
  std::vector<std::int32_t> found;
  found.reserve(rows.size());
  for_each_label(labels, rows, [&](Index row, auto label) {
    const std::optional<std::int32_t> position = part.takes(row) ? index.find(label) : 0;
    if (!position) throw unknown_label(place(row), fmt::format("{}", label));
    found.push_back(*position);
  });
  return found;
}

std::uint32_t LentSplit::fingerprint() const {
  constexpr Index kRows = 1024;
  std::uint32_t sum = 0;
  for (Index row = 0; row < given_.end; row += 1 + given_.end / kRows)
    sum += row_checksum(features({row, row + 1}), row);
  for (const LentLabels* labels : {&lent_.labels, &lent_.groups}) {
    const RowBlock all{.rows = {0, 1},
                       .width = std::ssize(labels->values),
                       .values = std::vector<double>(),
                       .lent_values = labels->values.data()};
    sum += row_checksum(all, 0);
  }
  return sum;
}

std::vector<double> LentSplit::numbers(Range rows) const {
  std::vector<double> values;
  for_each_label(lent_.labels, rows, [&](Index row, auto label) {
    if constexpr (std::is_same_v<decltype(label), double>) {
      values.push_back(label);
    } else if (!std::isfinite(values.emplace_back(to_number<double>(label).value_or(std::nan(""))))) {
      throw input_error("{}: the label {} is not a number, which this problem needs. Give other labels.",
                        place(row), excerpt(label));
    }
  });
  return values;
}

void pack_row(const RowBlock& block, Index row, std::vector<double>& message) {
  const auto add = [&]<class T>(std::span<const T> values) {
    const std::size_t at = message.size();
    message.resize(at + words_for<T>(values.size()));
    if (!values.empty()) std::memcpy(&message[at], values.data(), values.size_bytes());
  };
  block.visit_row(row, [&](auto values, Columns columns) {
    const double group = block.groups.empty() ? 0 : block.groups[row - block.rows.begin];
    message.insert(message.end(), {static_cast<double>(values.size()), block.label_value(row), group});
    add(values);
    add(columns);
  });
}

void unpack_rows(std::span<const double> message, const Selection& selection, RowBlock& block) {
  while (!message.empty()) {
    const auto count = static_cast<std::size_t>(message[0]);
    if (selection.numbers) block.numbers.push_back(message[1]);
    if (!selection.numbers && !selection.classes.empty())
      block.labels.push_back(static_cast<std::int32_t>(message[1]));
    if (!selection.groups.empty()) block.groups.push_back(static_cast<std::int32_t>(message[2]));
    message = message.subspan(3);
    const auto take = [&]<class T>(std::vector<T>& values) {
      values.resize(values.size() + count);
      if (count > 0) std::memcpy(&values[values.size() - count], message.data(), count * sizeof(T));
      message = message.subspan(words_for<T>(count));
    };
    std::visit(take, block.values);
    if (block.starts.empty()) continue;
    take(block.columns);
    block.starts.push_back(std::ssize(block.columns));
  }
}

}  // namespace cubimax
