#pragma once

#include "config/option_spec.h"
#include "cubimax/problem.h"

namespace cubimax {

/// A problem's parameters as options, whose defaults are the values that its variables have now.
std::vector<OptionSpec> parameter_options(Problem& problem);
/// The same values as settings.
std::vector<Setting> parameter_settings(Problem& problem);
/// Writes a run's values into the problem's variables.
void set_parameters(Problem& problem, const RunOptions& options);

}  // namespace cubimax
