#include "envelope/kept_blocks.h"

namespace cubimax {

void KeptBlocks::move_to(const Draw& draw, Index piece, const Point& x, const Stack& y) {
  const bool same_rows = draw == draw_ && piece == piece_;
  if (same_rows && x_ == &x && x.version == version_ && y.wide == y_.wide) return;
  if (!same_rows) slot_at_.clear();
  draw_ = draw;
  piece_ = piece;
  x_ = &x;
  version_ = x.version;
  y_ = y;
  ++visit_;
}

Block& KeptBlocks::loaded(Block& spare, Index position, Rows rows) {
  const auto load = [&](Block& block) -> Block& {
    block.load(*x_, rows, &y_);
    block.evaluate();
    return block;
  };
  const Index bytes = spare.bytes();
  if (!slot_at_.contains(position)) {
    if (bytes == 0 || (std::ssize(slot_at_) + 1) * bytes > kMostBytes) return load(spare);
    if (slot_at_.size() == slots_.size()) slots_.push_back({spare.sibling()});
    slot_at_.emplace(position, slot_at_.size());
  }
  Slot& slot = slots_[slot_at_.at(position)];
  if (!slot.block) return load(spare);
  return std::exchange(slot.visit, visit_) == visit_ ? *slot.block : load(*slot.block);
}

}  // namespace cubimax
