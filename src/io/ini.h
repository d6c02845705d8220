#pragma once

#include <filesystem>
#include <string>
#include <vector>

namespace cubimax {

struct IniEntry {
  std::string name;
  std::string value;
  int line = 0;
};

/// Reads `name = value` lines. Section headers are skipped, `#` and `;` start a comment at the start of a
/// line or after a blank, and quotes keep a value as it is. Names come back in lower case, with `-` for `_`.
std::vector<IniEntry> read_ini(const std::filesystem::path& path);
/// The same on a text, which messages call `name`.
std::vector<IniEntry> parse_ini(const std::string& text, const std::string& name);

/// One line that `read_ini` reads back exactly.
std::string ini_line(const std::string& name, const std::string& value);

}  // namespace cubimax
