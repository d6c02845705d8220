#pragma once

#include "import/csv_records.h"

namespace cubimax {

/// How one CSV file is laid out, as its first few hundred rows show it.
struct CsvLayout {
  enum class Content {
    numbers,
    text,       ///< In most of its cells
    row_names,  ///< pandas' index, or R's row names
    nothing,    ///< Neither a name nor a value
  };

  struct Column {
    std::string name;  ///< Empty without a header.
    Content content = Content::numbers;
    bool counts_rows = false;  ///< Its values rise by one from row to row.
  };

  char separator = ',';
  std::vector<Column> columns;
  Index header_line = 0;            ///< 0 if there is none.
  std::vector<std::string> header;  ///< Its cells, as they may recur in files that were joined.
  Index first_line = 0;             ///< Of the first row of data
  Index skipped = 0;                ///< The other records above that line
};

CsvLayout find_layout(const InputFile& file, const ImportOptions& options);

/// Whether a column's name is one that usually means the label.
bool is_label_name(std::string_view name);

/// "commas", "tabs" and so on.
std::string separator_name(char separator);

}  // namespace cubimax
