#pragma once

#include <cstddef>

namespace cubimax {

/// Sizes, counts and positions. Signed, and the same type as Eigen's.
using Index = std::ptrdiff_t;

/// The half-open interval [begin, end).
struct Range {
  Index begin = 0;
  Index end = 0;
  Index size() const { return end - begin; }
};

/// ⌊(a b + c) / d⌋ for non-negative arguments, where a b may overflow.
inline Index scaled_floor(Index a, Index b, Index c, Index d) {
  __extension__ using Wide = __int128;
  return static_cast<Index>((Wide{a} * b + c) / d);
}

}  // namespace cubimax
