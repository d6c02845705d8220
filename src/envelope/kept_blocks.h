#pragma once

#include <unordered_map>

#include "envelope/sampler.h"
#include "oracle/oracle.h"

namespace cubimax {

/// The loaded blocks of one batch at one x and shared y, as far as the oracle finds them worth keeping. Most
/// passes follow another at the same point.
class KeptBlocks {
 public:
  static constexpr Index kMostBytes = Index{64} << 20U;

  void move_to(const Draw& draw, Index piece, const Point& x, const Stack& y);
  /// The rows from that position of the batch on, evaluated at the point, in a kept block or else in `spare`.
  Block& loaded(Block& spare, Index position, Rows rows);

 private:
  struct Slot {
    std::unique_ptr<Block> block;
    Index visit = -1;
  };

  Draw draw_;
  Index piece_ = 0;
  const Point* x_ = nullptr;
  Index version_ = 0;
  Stack y_;
  Index visit_ = 0;  ///< It counts the points.
  std::unordered_map<Index, std::size_t> slot_at_;
  std::vector<Slot> slots_;
};

}  // namespace cubimax
