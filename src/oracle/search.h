#pragma once

#include "linalg/space.h"

namespace cubimax {

/// How a block looks for its samples' y, where those are `searched`.
struct Search {
  Index steps = 0;           ///< 0 for the problem's own thorough search
  Index checking_steps = 0;  ///< Of a second search, which shows what the first has missed
  double reach = 1;          ///< The share of the set's radius to search within
  double odds = 1;           ///< A guess at the factor by which it raises the odds of a sample's importance

  bool operator==(const Search&) const = default;
};

struct Searched {
  Index steps = 0;  ///< For each sample, of one gradient each
  Numbers missed;   ///< What the second search has added to each f_i. Empty without one.
};

}  // namespace cubimax
