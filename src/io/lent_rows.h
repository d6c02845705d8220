#pragma once

#include "io/data_set.h"

namespace cubimax {

/// A label or a group for each row, or none.
struct LentLabels {
  std::span<const double> values;
  Classes names;  ///< If there are any, the values are positions among them.
};

/// One split's rows in a caller's memory.
struct LentRows {
  std::string split = "train";
  std::vector<Index> shape;      ///< Of one row
  std::string type = "float64";  ///< What the caller had, by NumPy's name
  std::variant<std::span<const double>, std::span<const float>, std::span<const std::uint8_t>> values;
  // Only for sparse rows, as in CSR.
  Columns columns;
  std::span<const std::int64_t> starts;

  LentLabels labels;
  LentLabels groups;
};

/// What one process has of a split. Rows have their numbers in the whole split.
class LentSplit {
 public:
  LentSplit(const LentRows& lent, Range given, const std::string& name)
      : lent_(lent), given_(given), name_(lent.split == "train" ? name : name + ", " + lent.split) {}

  const LentRows& lent() const { return lent_; }
  Range given() const { return given_; }

  /// Of the rows' kind, and without any.
  RowBlock empty_block() const;
  /// It points to the values, which it has checked, and has the labels and groups that the selection wants.
  RowBlock block(Range rows, const Selection& selection) const;
  /// A row that the `part` doesn't take gets 0.
  std::vector<std::int32_t> positions(const LentLabels& labels, Range rows, const Classes& names,
                                      const Holdout& part) const;
  /// It tells ranks that have other rows apart, at little cost for any number of rows.
  std::uint32_t fingerprint() const;

  /// Calls `use(row, label)` with a number or a text.
  template <class Use>
  void for_each_label(const LentLabels& labels, Range rows, Use use) const {
    if (rows.size() > 0 && labels.values.empty())
      throw input_error("{}: has no labels, and this problem needs them. Give one for each row.", name_);
    for (Index row = rows.begin; row < rows.end; ++row) {
      const double value = labels.values[row - given_.begin];
      labels.names.empty() ? use(row, value)
                           : use(row, std::string_view(labels.names.at(static_cast<std::size_t>(value))));
    }
  }

 private:
  RowBlock features(Range rows) const;
  std::vector<double> numbers(Range rows) const;
  std::string place(Index row) const { return fmt::format("{}, row {} (from 0)", name_, row); }

  const LentRows& lent_;
  Range given_;
  std::string name_;
};

/// How rows travel between ranks. Both append.
void pack_row(const RowBlock& block, Index row, std::vector<double>& message);
void unpack_rows(std::span<const double> message, const Selection& selection, RowBlock& block);

}  // namespace cubimax
