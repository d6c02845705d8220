#pragma once

#include <cstdint>

#include "io/hdf5_file.h"

namespace cubimax {

/// Writes the synthetic problem's rows (A_i, B_i), uniform on [0.5, 1.5).
void generate_synthetic(Index samples, std::uint64_t seed, Hdf5File& output);

}  // namespace cubimax
