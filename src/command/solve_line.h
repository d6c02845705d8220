#pragma once

#include "command/command_line.h"
#include "run/options.h"

// The command line of `solve`, which `scale` reads too.

namespace cubimax {

CommandLine solve_line(Problem* user);
/// Those of its --config, and then its own.
std::vector<Setting> settings_of(const CommandLine& line, Problem* user);

}  // namespace cubimax
