#pragma once

#include <limits>
#include <variant>
#include <vector>

namespace cubimax {

struct Unbounded {};

/// low ≤ y ≤ high. Each has one entry for all of y, or one for each entry, and may be infinite.
struct Box {
  std::vector<double> low = {-std::numeric_limits<double>::infinity()};
  std::vector<double> high = {std::numeric_limits<double>::infinity()};
};

/// y ≥ 0, with entries that add up to `total`.
struct Simplex {
  double total = 1;
};

/// ‖y‖ ≤ radius, in the Euclidean norm.
struct Ball {
  double radius = 1;
};

/// Where a shared y, or each sample's y, may lie.
using FeasibleSet = std::variant<Unbounded, Box, Simplex, Ball>;

}  // namespace cubimax
