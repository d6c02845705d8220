#pragma once

#include "config/problem_type.h"

namespace cubimax {

/// A user's Problem as one more type of problem. It refuses a name that config.ini can't hold.
std::unique_ptr<ProblemType> user_problem(Problem& problem);

}  // namespace cubimax
