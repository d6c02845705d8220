#include "io/ini.h"

#include <algorithm>
#include <optional>

#include "base/text.h"
#include "io/files.h"

namespace cubimax {
namespace {

bool starts_comment(std::string_view text) { return text.starts_with('#') || text.starts_with(';'); }

/// Inside quotes, a doubled quote stands for one.
std::optional<std::string> unquote(std::string_view text) {
  const char quote = text.front();
  std::string value;
  for (std::size_t i = 1; i < text.size(); ++i) {
    if (text[i] == quote && (++i == text.size() || text[i] != quote)) {
      const std::string_view rest = trim(text.substr(i));
      if (rest.empty() || starts_comment(rest)) return value;
      break;
    }
    value += text[i];
  }
  return std::nullopt;
}

std::optional<std::string> parse_value(std::string_view text) {
  if (text.starts_with('"') || text.starts_with('\'')) return unquote(text);
  for (std::size_t i = 0; i < text.size(); ++i) {
    const bool after_blank = i == 0 || text[i - 1] == ' ' || text[i - 1] == '\t';
    if (after_blank && starts_comment(text.substr(i))) return std::string(trim(text.substr(0, i)));
  }
  return std::string(text);
}

std::string normal_name(std::string_view text) {
  if (text.starts_with("--")) text.remove_prefix(2);
  std::string name = lower_case(text);
  std::ranges::replace(name, '_', '-');
  return name;
}

}  // namespace

std::vector<IniEntry> read_ini(const std::filesystem::path& path) {
  return parse_ini(read_text(path), path.string());
}

std::vector<IniEntry> parse_ini(const std::string& text, const std::string& name) {
  std::vector<IniEntry> entries;
  int number = 0;
  for (const std::string_view line : split(text, line_ending(text))) {
    ++number;
    if (line.empty() || starts_comment(line) || line.starts_with('[')) continue;
    const auto equals = line.find('=');
    const auto value =
        equals == std::string_view::npos ? std::nullopt : parse_value(trim(line.substr(equals + 1)));
    if (!value) {
      throw input_error("{}, line {}: can't read \"{}\". Write `name = value`, or start a comment with #.",
                        name, number, line.substr(0, 60));
    }
    entries.push_back({normal_name(trim(line.substr(0, equals))), *value, number});
  }
  return entries;
}

std::string ini_line(const std::string& name, const std::string& value) {
  if (trim(value) == value && parse_value(value) == value) return fmt::format("{} = {}\n", name, value);
  std::string escaped;
  for (const char c : value) escaped.append(c == '"' ? 2 : 1, c);
  return fmt::format("{} = \"{}\"\n", name, escaped);
}

}  // namespace cubimax
