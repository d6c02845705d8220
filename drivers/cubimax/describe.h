#pragma once

#include <string>

#include "parallel/communicator.h"

namespace cubimax {

/// Prints a data set's splits and classes on rank 0. Collective.
void describe_data(Communicator& communicator, const std::string& path);

/// Prints a run's result and where its time went, or how far it has come.
void describe_run(const std::string& path);

}  // namespace cubimax
