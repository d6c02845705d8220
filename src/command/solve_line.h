#pragma once

#include "command/command_line.h"
#include "config/settings.h"

// The command line of `solve`, which `scale` reads too.

namespace cubimax {

CommandLine solve_line(const Catalog& catalog);
/// Those of its --config, and then its own.
std::vector<Setting> settings_of(const CommandLine& line, const Catalog& catalog);

}  // namespace cubimax
