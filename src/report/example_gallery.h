#pragma once

#include <string>

#include "io/run_folder.h"

namespace cubimax {

/// An HTML table of a result's example images, before and after the attack. Empty if it has none.
std::string example_gallery(const StoredResult& result);

}  // namespace cubimax
