#pragma once

#include "problems/user/user_rows.h"

namespace cubimax {

/// Checks the derivatives of Σ f_i over the loaded rows, at (x, y). For long vectors it takes a sample of the
/// entries.
std::vector<Fault> find_faults(UserRows& rows, const Vector& x, const Vector& y);

}  // namespace cubimax
