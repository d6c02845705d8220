#include "import/cell.h"

#include <algorithm>
#include <limits>

#include "base/text.h"

namespace cubimax {
namespace {

bool is_digit(char c) { return c >= '0' && c <= '9'; }

double plain_number(std::string_view text) {
  if (text.starts_with('+') && !text.starts_with("+-")) text.remove_prefix(1);
  double value = std::nan("");
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (end != text.data() + text.size()) return std::nan("");
  if (error != std::errc::result_out_of_range) return value;
  const bool tiny = text.find("e-") != std::string_view::npos || text.find("E-") != std::string_view::npos;
  return tiny ? 0 : std::numeric_limits<double>::infinity();
}

/// In ASCII and lower case, with a space for any mark between groups of digits but the point and the comma.
std::string simplified(std::string_view cell) {
  using Pair = std::pair<std::string_view, char>;
  std::string text = lower_case(cell);
  for (const auto& [from, to] : {Pair("−", '-'), Pair("–", '-'), Pair("\u00A0", ' '), Pair("\u202F", ' '),
                                 Pair("\u2009", ' '), Pair("’", ' '), Pair("'", ' '), Pair("d", 'e')}) {
    for (auto at = text.find(from); at != std::string::npos; at = text.find(from, at))
      text.replace(at, from.size(), 1, to);
  }
  return text;
}

double number_with(std::string text, char mark) {
  const char other = mark == '.' ? ',' : '.';
  const std::size_t first = text.starts_with('-') || text.starts_with('+') ? 1 : 0;
  std::size_t end = std::min(text.find_first_of({mark, 'e'}), text.size());
  // Groups come off the end of the whole part, and must leave one to three digits that don't start with 0.
  const std::size_t whole_end = end;
  while (end > first + 4 && (text[end - 4] == other || text[end - 4] == ' ') &&
         std::all_of(&text[end - 3], &text[end], is_digit)) {
    end -= 4;
    text.erase(end, 1);
  }
  if (end < whole_end && (end > first + 3 || text[first] == '0')) return std::nan("");
  if (text.find(other) != std::string::npos) return std::nan("");
  std::ranges::replace(text, mark, '.');
  return plain_number(text);
}

bool spells_one_of(std::string_view cell, std::initializer_list<std::string_view> words) {
  return cell.size() <= 5 && std::ranges::count(words, lower_case(cell)) > 0;
}

/// #DIV/0!, #NAME? and their like in any language.
bool is_spreadsheet_error(std::string_view cell) {
  return cell.size() <= 20 && cell.starts_with('#') && (cell.ends_with('!') || cell.ends_with('?')) &&
         cell.find(' ') == std::string_view::npos;
}

}  // namespace

CellNumber read_number(std::string_view cell) {
  constexpr std::size_t kLongest = 1100;  // Every float64 has an exact form this short.
  if (cell.empty() || cell.size() > kLongest) return {};
  if (const double value = plain_number(cell); !std::isnan(value)) {
    const std::size_t point = cell.find('.');
    if (point == std::string_view::npos) return {value, value};
    return {value, point + 4 == cell.size() ? number_with(std::string(cell), ',') : std::nan("")};
  }
  if (spells_one_of(cell, {"true"})) return {1, 1};
  if (spells_one_of(cell, {"false"})) return {0, 0};
  const std::string text = simplified(cell);
  return {number_with(text, '.'), number_with(text, ',')};
}

bool is_missing_text(std::string_view cell) {
  if (!cell.empty() && is_digit(cell.back())) return false;
  return is_spreadsheet_error(cell) ||
         spells_one_of(cell, {"", "?", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null"});
}

bool is_missing_number(std::string_view cell) {
  if (!cell.empty() && is_digit(cell.back())) return false;
  return is_missing_text(cell) || spells_one_of(cell, {"none", "nil", ".", "-", "--", "–", "—"});
}

}  // namespace cubimax
