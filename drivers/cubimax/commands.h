#pragma once

#include <string>
#include <vector>

#include "parallel/communicator.h"

// One function per subcommand. All ranks call it, and its errors are agreed.

namespace cubimax {

using Arguments = std::vector<std::string>;

void run_import(Communicator& communicator, const Arguments& arguments);
void run_generate(Communicator& communicator, const Arguments& arguments);
void run_info(Communicator& communicator, const Arguments& arguments);
void run_solve(Communicator& communicator, const Arguments& arguments);
void run_evaluate(Communicator& communicator, const Arguments& arguments);
void run_certify(Communicator& communicator, const Arguments& arguments);
void run_scale(Communicator& communicator, const Arguments& arguments);
void run_report(Communicator& communicator, const Arguments& arguments);

}  // namespace cubimax
