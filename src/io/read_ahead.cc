#include "io/read_ahead.h"

#include <utility>

namespace cubimax {

void ReadAhead::read(const std::vector<Range>& ranges, std::vector<RowBlock>& blocks) const {
  blocks.resize(ranges.size());
  for (std::size_t i = 0; i < ranges.size() && !abandoned_; ++i) source_.read(ranges[i], blocks[i]);
}

void ReadAhead::abandon() {
  abandoned_ = true;
  if (reading_.valid()) std::exchange(reading_, {}).wait();
  abandoned_ = false;
}

const std::vector<RowBlock>& ReadAhead::hold(const std::vector<Range>& wanted, std::vector<Range> expected) {
  if (wanted == held_ranges_) return held_;
  held_ranges_.clear();
  if (reading_.valid() && wanted == next_ranges_) {
    reading_.get();
    held_.swap(next_);
  } else {
    abandon();
    read(wanted, held_);
  }
  held_ranges_ = wanted;
  if (source_.reads_on_any_thread()) {
    next_ranges_ = std::move(expected);
    reading_ = std::async(std::launch::async, [this] { read(next_ranges_, next_); });
  }
  return held_;
}

void ReadAhead::release() {
  abandon();
  held_ranges_.clear();
  held_.clear();
  next_.clear();
}

}  // namespace cubimax
