#pragma once

#include <filesystem>
#include <vector>

#include "io/hdf5_file.h"

namespace cubimax {

/// Copies IDX files into a data set, a block of images at a time. Each list holds an image file and a label
/// file, in either order; `test` may be empty.
void import_idx(const std::vector<std::filesystem::path>& train,
                const std::vector<std::filesystem::path>& test, Hdf5File& output);

}  // namespace cubimax
