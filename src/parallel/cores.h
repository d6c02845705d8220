#pragma once

#include <cstdint>
#include <vector>

namespace cubimax {

/// A bit for each core that this process may run on. The hardware threads of a core share one.
std::vector<std::uint64_t> usable_cores();

}  // namespace cubimax
