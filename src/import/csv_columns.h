#pragma once

#include <fmt/core.h>

#include "import/csv_layout.h"
#include "import/job.h"

namespace cubimax {

/// A column of the table that all files of an import share.
struct TableColumn {
  enum class Use { number, category, label, dropped };

  std::string name;   ///< Empty without a header.
  std::size_t place;  ///< In the first file, from 0
  Use use = Use::number;

  std::string title() const { return name.empty() ? fmt::format("column {}", place + 1) : name; }
};

/// The columns of the first training file, each with its use by the options. It notes what it decided.
std::vector<TableColumn> choose_columns(ImportJob& job, const CsvLayout& layout);

/// For each of the table's columns, its place in a file: by name if both have headers, else by order.
std::vector<std::size_t> place_columns(const std::vector<TableColumn>& table, const InputFile& file,
                                       const CsvLayout& layout);

}  // namespace cubimax
