#pragma once

#include <string>

#include "base/index.h"

namespace cubimax {

/// Runs independent chains of multiply-adds in registers, as fast as one of `instruction_sets()` can, and
/// returns the number of float32 operations.
Index multiply_and_add(const std::string& instruction_set);

}  // namespace cubimax
