#include "import/csv_records.h"

#include <algorithm>
#include <utility>

#include "base/error.h"
#include "base/text.h"

namespace cubimax {
namespace {

/// Moves a quoted text from the start of `rest` to the end of `storage`. A doubled quote stands for one.
bool take_quoted(std::string_view& rest, std::string& storage) {
  for (bool first = true; rest.starts_with('"'); first = false) {
    const std::size_t close = rest.find('"', 1);
    if (close == std::string_view::npos) return false;
    storage += rest.substr(first ? 1 : 0, first ? close - 1 : close);
    rest.remove_prefix(close + 1);
  }
  return true;
}

std::string_view tidy_cell(std::string_view cell) {
  const auto is_plain = [](char c) { return c > '\''; };
  if (!cell.empty() && is_plain(cell.front()) && is_plain(cell.back())) return cell;
  cell = trim(cell);
  const bool quoted = cell.size() > 1 && cell.starts_with('\'') && cell.ends_with('\'');
  return quoted ? trim(cell.substr(1, cell.size() - 2)) : cell;
}

}  // namespace

bool split_record(std::string_view record, char separator, Cells& cells, std::string& storage) {
  const auto ends_cell = [&](char c) { return c == separator || (separator == ' ' && c == '\t'); };
  const auto is_padding = [&](char c) { return c == ' ' || (c == '\t' && separator != '\t'); };
  cells.clear();
  storage.clear();
  if (record.find('"') != std::string_view::npos) storage.reserve(record.size());  // Cells point into it.
  if (separator == ' ') record = trim(record);
  while (std::ssize(cells) <= kMaxCsvColumns) {
    record = {std::ranges::find_if_not(record, is_padding), record.end()};
    if (record.starts_with("=\"")) record.remove_prefix(1);  // How a number is kept as text in a spreadsheet
    const bool quoted = record.starts_with('"');
    const std::size_t start = storage.size();
    if (quoted && !take_quoted(record, storage)) return false;
    std::string_view cell(record.begin(), std::ranges::find_if(record, ends_cell));
    record.remove_prefix(cell.size());
    if (quoted) cell = std::string_view(storage.append(cell)).substr(start);
    cells.push_back(tidy_cell(cell));
    if (record.empty()) break;
    record.remove_prefix(1);
  }
  return true;
}

std::string CsvRecords::place() const { return fmt::format("{}, line {}", lines_.bytes().name(), line_); }

void CsvRecords::join_lines(std::string_view first) {
  constexpr Index kMostLines = 1000;
  joined_ = first;
  while (lines_.number() - line_ < kMostLines && std::ssize(joined_) <= kMaxLineBytes) {
    const std::optional<std::string_view> line = lines_.next();
    if (!line) break;
    joined_.append(1, '\n').append(*line);
    if (line->find('"') != std::string_view::npos && split_record(joined_, separator_, cells_, storage_))
      return;
  }
  throw input_error("{}: opens a quote that isn't closed within {} lines. Close it or remove it.", place(),
                    kMostLines);
}

bool CsvRecords::next() {
  while (const std::optional<std::string_view> line = lines_.next()) {
    if (line->empty()) continue;
    line_ = lines_.number();
    if (!split_record(*line, separator_, cells_, storage_)) join_lines(*line);
    if (std::ssize(cells_) > kMaxCsvColumns) {
      throw input_error(
          "{}: has over {} columns, which is the limit for CSV. Store so wide a table as LIBSVM or HDF5.",
          place(), kMaxCsvColumns);
    }
    if (!std::ranges::all_of(cells_, &std::string_view::empty)) return true;
  }
  return false;
}

}  // namespace cubimax
