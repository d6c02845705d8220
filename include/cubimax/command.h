#pragma once

#include "cubimax/problem.h"

namespace cubimax {

/// The whole command line, for a `main` to return. It handles signals and prints errors, and gives the exit
/// status.
[[gnu::visibility("default")]] int run_command(int argc, char** argv, Problem& problem);
inline int run_command(int argc, char** argv, Problem&& problem) { return run_command(argc, argv, problem); }
/// The same with the built-in problems: the `cubimax` command.
[[gnu::visibility("default")]] int run_command(int argc, char** argv);

}  // namespace cubimax
