#pragma once

#include <cstddef>

namespace cubimax {

/// How often the project's own code, Eigen's included, has asked for heap memory.
std::size_t allocations_so_far();

}  // namespace cubimax
