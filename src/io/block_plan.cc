#include "io/block_plan.h"

#include <cmath>
#include <numbers>

#include "base/error.h"
#include "base/numbers.h"
#include "base/random.h"

namespace cubimax {
namespace {

// In a file sorted by class, each border between classes can skew a window by one stratum. More strata
// lessen that, and shorter reads cost more for each byte.
constexpr Index kFewestStrata = 32;
constexpr Index kMostStrata = 512;
constexpr Index kShortestRead = Index{64} << 10U;

/// The longest step at which no part of the rows exceeds `bytes`, or 1.
Index step_within(const RowSource& source, Range rows, Index bytes) {
  Index step = std::max<Index>(1, scaled_floor(rows.size(), bytes, 0, source.bytes(rows)));
  while (step > 1) {
    const Index largest = source.largest_bytes(rows, step);
    if (largest <= bytes) break;
    step = std::max<Index>(1, scaled_floor(step, bytes, 0, largest + largest / 8));
  }
  return step;
}

}  // namespace

BlockPlan::BlockPlan(const RowSource& source, Range rows, Index memory, std::uint64_t seed)
    : rows_(rows), seed_(seed) {
  const Index slice_bytes = memory / 8;
  const Index window_bytes = 3 * slice_bytes;
  const Index wanted = std::clamp(window_bytes / kShortestRead, kFewestStrata, kMostStrata);
  block_rows_ = step_within(source, rows, window_bytes / wanted);
  const Index chunk = source.chunk_rows();
  if (block_rows_ < chunk)
    block_rows_ = std::min(chunk, step_within(source, rows, window_bytes / kFewestStrata));
  splits_chunks_ = block_rows_ < chunk;
  if (!splits_chunks_) block_rows_ -= block_rows_ % chunk;

  const Index block_bytes = source.largest_bytes(rows, block_rows_);
  if (block_bytes > slice_bytes) {
    throw input_error("--memory is too small for rows of {} bytes. Give at least {}, and far more for speed.",
                      block_bytes, format_size(round_size_up(12 * block_bytes)));
  }
  blocks_ = {rows.begin / block_rows_, (rows.end - 1) / block_rows_ + 1};
  strata_ = std::min({window_bytes / block_bytes, blocks_.size(), 2 * kMostStrata});
  slice_rows_ = slice_bytes / block_bytes * block_rows_;
  if (slice_rows_ > chunk) slice_rows_ -= slice_rows_ % chunk;
  constexpr Index kBytesBesideBlock = 2 * sizeof(RowBlock);
  most_picked_ = slice_bytes / (block_bytes / block_rows_ + kBytesBesideBlock);
}

Range BlockPlan::stratum(Index index) const {
  const auto first_block = [&](Index k) {
    return blocks_.begin + scaled_floor(k, blocks_.size(), 0, strata_);
  };
  return {aligned(first_block(index), block_rows_).begin,
          aligned(first_block(index + 1) - 1, block_rows_).end};
}

Index BlockPlan::stratum_of(Index row) const {
  return scaled_floor(row / block_rows_ - blocks_.begin, strata_, strata_ - 1, blocks_.size());
}

std::vector<Range> BlockPlan::window(Index number) const {
  const RandomStream starts{seed_, Purpose::window_start};
  std::vector<Range> blocks(strata_);
  for (Index k = 0; k < strata_; ++k) {
    // Turning by the golden ratio keeps a uniform start uniform, and leaves the smallest gaps.
    const Range rows = stratum(k);
    const double turns = starts.uniform(rows.begin) + static_cast<double>(number) / std::numbers::phi;
    const auto offset = static_cast<Index>((turns - std::floor(turns)) * static_cast<double>(rows.size()));
    blocks[k] = aligned((rows.begin + std::min(offset, rows.size() - 1)) / block_rows_, block_rows_);
  }
  return blocks;
}

}  // namespace cubimax
