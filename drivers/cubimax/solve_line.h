#pragma once

#include "command_line.h"
#include "run/options.h"

// The command line of `solve`, which `scale` reads too.

namespace cubimax {

CommandLine solve_line();
/// Those of its --config, and then its own.
std::vector<Setting> settings_of(const CommandLine& line);

}  // namespace cubimax
