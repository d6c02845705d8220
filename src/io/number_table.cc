#include "io/number_table.h"

#include <algorithm>
#include <cmath>

#include "base/text.h"
#include "io/files.h"
#include "io/run_folder.h"

namespace cubimax {
namespace {

std::vector<std::string_view> cells_of(std::string_view line) {
  std::vector<std::string_view> cells = split(line, ',');
  for (std::string_view& cell : cells) {
    if (cell.size() > 1 && cell.starts_with('"') && cell.ends_with('"')) {
      cell = cell.substr(1, cell.size() - 2);
    }
  }
  return cells;
}

}  // namespace

NumberTable read_number_table(const std::filesystem::path& path, const std::vector<std::string>& required) {
  if (!std::filesystem::exists(path)) return {};
  const std::string text = read_text(path, kMostTraceBytes);
  std::vector<std::string_view> lines = split(text, line_ending(text));
  lines.pop_back();
  if (lines.empty()) return {};
  const auto damaged = [&](std::size_t line, const std::string& what) {
    return input_error(
        "{}, line {}: {}. Restore the file as the run wrote it, with commas and decimal points.",
        path.string(), line + 1, what);
  };

  const std::vector<std::string_view> names = cells_of(lines[0]);
  NumberTable table;
  std::vector<std::vector<double>*> columns;
  columns.reserve(names.size());
  for (const std::string_view name : names) columns.push_back(&table[std::string(name)]);
  if (table.size() != names.size()) throw damaged(0, "a column's name repeats");
  for (const std::string& name : required) {
    if (!table.contains(name)) throw damaged(0, fmt::format("there is no column \"{}\"", name));
  }
  for (std::size_t line = 1; line < lines.size(); ++line) {
    const std::vector<std::string_view> cells = cells_of(lines[line]);
    if (std::ranges::all_of(cells, &std::string_view::empty)) continue;
    if (cells.size() != names.size()) {
      throw damaged(line, fmt::format("there are {} cells for {} columns", cells.size(), names.size()));
    }
    for (std::size_t i = 0; i < cells.size(); ++i) {
      const std::optional<double> number = cells[i].empty() ? std::nan("") : to_number<double>(cells[i]);
      if (!number) throw damaged(line, fmt::format("\"{}\" is not a number", cells[i].substr(0, 40)));
      columns[i]->push_back(*number);
    }
  }
  return table;
}

}  // namespace cubimax
