#pragma once

#include "run/option_table.h"

namespace cubimax {

/// The option table, with a user's problem in place of the built-in ones if there is one. It refuses a
/// parameter whose name is unfit or taken.
std::vector<OptionSpec> options_of(Problem* user);

/// Writes a run's values into its problem's variables.
void set_parameters(const RunOptions& options);

/// The values that a problem's variables have now.
std::vector<Setting> parameter_settings(Problem& problem);

}  // namespace cubimax
