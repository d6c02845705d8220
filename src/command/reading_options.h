#pragma once

#include "command/command_line.h"
#include "config/settings.h"

// The options of `solve` on reading a data set, for the other commands that read one.

namespace cubimax {

inline void add_reading_options(CommandLine& line, const Catalog& catalog) {
  for (const OptionSpec& spec : catalog.options()) {
    if (spec.group == kReadingGroup)
      line.add(spec.name, spec.binding.placeholder, spec.full_help(), spec.group);
  }
}

inline std::vector<Setting> reading_settings(const CommandLine& line, const Catalog& catalog) {
  std::vector<Setting> settings;
  for (const OptionSpec& spec : catalog.options()) {
    if (spec.group == kReadingGroup && line.has(spec.name))
      settings.push_back({spec.name, line.value_or(spec.name, "")});
  }
  return settings;
}

}  // namespace cubimax
