#pragma once

#include "import/line_reader.h"

namespace cubimax {

using Cells = std::vector<std::string_view>;

/// Cuts a record into trimmed cells without their quotes, which point into `record` or `storage`. It stops
/// after one cell more than the limit. Returns false if the record ends within quotes.
bool split_record(std::string_view record, char separator, Cells& cells, std::string& storage);

/// Reads a CSV file's records that aren't empty. One spans several lines where a quoted cell does.
class CsvRecords {
 public:
  CsvRecords(const InputFile& file, const ImportOptions& options, char separator)
      : lines_(file, options), separator_(separator) {}

  bool next();
  const Cells& cells() const { return cells_; }
  /// The record's first line, and that with the file's name.
  Index line() const { return line_; }
  std::string place() const;
  const LineReader& lines() const { return lines_; }

 private:
  void join_lines(std::string_view first);

  LineReader lines_;
  char separator_;
  Index line_ = 0;
  Cells cells_;
  std::string joined_;
  std::string storage_;
};

}  // namespace cubimax
