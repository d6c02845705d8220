#pragma once

#include <filesystem>

#include "base/index.h"

namespace cubimax {

/// The bytes that this process's job can have on this node: the least of the available memory, the limits of
/// its cgroup and of those above it, and SLURM's allocation. /proc and /sys are looked for under `root`.
Index job_memory(const std::filesystem::path& root = "/");

/// The default of --memory: half of a rank's share of that, or of what its limits on address space leave.
Index default_data_memory(int ranks_on_node);

}  // namespace cubimax
