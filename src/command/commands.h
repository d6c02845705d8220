#pragma once

#include <string>
#include <vector>

#include "cubimax/problem.h"
#include "parallel/communicator.h"

// One function per subcommand. All ranks call it, and its errors are agreed. `user` is null in the cubimax
// command.

namespace cubimax {

using Arguments = std::vector<std::string>;

void run_import(Communicator& communicator, const Arguments& arguments, Problem* user);
void run_generate(Communicator& communicator, const Arguments& arguments, Problem* user);
void run_info(Communicator& communicator, const Arguments& arguments, Problem* user);
void run_solve(Communicator& communicator, const Arguments& arguments, Problem* user);
void run_evaluate(Communicator& communicator, const Arguments& arguments, Problem* user);
void run_certify(Communicator& communicator, const Arguments& arguments, Problem* user);
void run_scale(Communicator& communicator, const Arguments& arguments, Problem* user);
void run_predict(Communicator& communicator, const Arguments& arguments, Problem* user);
void run_check(Communicator& communicator, const Arguments& arguments, Problem* user);
void run_report(Communicator& communicator, const Arguments& arguments, Problem* user);

}  // namespace cubimax
