#pragma once

#include "problems/user_problem.h"

namespace cubimax {

/// As the public Fault.
struct Discrepancy {
  std::string block;
  Index row = 0;
  Index column = 0;
  std::string message;
};

/// Checks the derivatives of Σ f_i over the loaded rows, at (x, y). For long vectors it takes a sample of the
/// entries.
std::vector<Discrepancy> find_discrepancies(UserRows& rows, const Vector& x, const Vector& y);

}  // namespace cubimax
