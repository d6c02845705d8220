#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

namespace cubimax {

/// Sizes, counts and positions. Signed, and the same type as Eigen's.
using Index = std::ptrdiff_t;

/// The half-open interval [begin, end).
struct Range {
  Index begin = 0;
  Index end = 0;
  Index size() const { return end - begin; }
  bool contains(Index position) const { return position >= begin && position < end; }
  bool operator==(const Range&) const = default;
};

/// The product of a shape's sides.
inline Index element_count(const std::vector<Index>& shape) {
  Index count = 1;
  for (const Index side : shape) count *= side;
  return count;
}

/// Calls `visit(piece)` on each part of the range between multiples of `step`.
template <class Visit>
void for_each_step(Range range, Index step, Visit visit) {
  for (Index first = range.begin; first < range.end;) {
    const Index last = std::min(range.end, (first / step + 1) * step);
    visit(Range{first, last});
    first = last;
  }
}

/// ⌊(a b + c) / d⌋ for non-negative arguments, where a b may overflow.
inline Index scaled_floor(Index a, Index b, Index c, Index d) {
  __extension__ using Wide = __int128;
  return static_cast<Index>((Wide{a} * b + c) / d);
}

}  // namespace cubimax
