#include "envelope/sampler.h"

#include <span>

namespace cubimax {
namespace {

/// Appends one block's samples as pairs of groups.
void add_pairs(std::span<const Index> rows, Index stretch, Batch& batch) {
  for (Index first = 0; first < std::ssize(rows); first += stretch) {
    const Index last = std::min(std::ssize(rows), first + stretch);
    GroupPair pair{.begin = std::ssize(batch.rows)};
    for (Index j = first; j < last; j += 2) batch.rows.push_back(rows[j]);
    pair.middle = std::ssize(batch.rows);
    for (Index j = first + 1; j < last; j += 2) batch.rows.push_back(rows[j]);
    pair.end = std::ssize(batch.rows);
    pair.evens = pair.middle - pair.begin;
    pair.odds = pair.end - pair.middle;
    batch.pairs.push_back(pair);
  }
}

}  // namespace

Index Sampler::row_of(const Draw& draw, Index j, bool stratified) const {
  const Index total = total_rows();
  if (draw.size == total) return j;
  const double u = RandomStream{seed_, draw.purpose, draw.iteration}.uniform(j);
  const Index offset = std::min(static_cast<Index>(u * static_cast<double>(total)), total - 1);
  return stratified ? scaled_floor(j, total, offset, draw.size) : offset;
}

void Sampler::draw(const Draw& draw, Index stretch, Batch& batch) const {
  // Figures that are reported rest on the better sample, whatever the solve drew.
  const bool stratified =
      sampling_ == Sampling::stratified || draw.size == total_rows() || draw.purpose == Purpose::final_batch;
  batch.draw = draw;
  batch.rows.clear();
  batch.pairs.clear();
  std::vector<Index>& rows = batch.block_rows;
  const Range blocks = partition_.blocks_of(rank_);
  for (Index block = blocks.begin; block < blocks.end; ++block) {
    const Range own{partition_.first_row(block), partition_.first_row(block + 1)};
    Range candidates{0, draw.size};
    if (stratified) {
      candidates = {scaled_floor(own.begin, draw.size, 0, total_rows()),
                    scaled_floor(own.end, draw.size, total_rows() - 1, total_rows())};
    }
    rows.clear();
    for (Index j = candidates.begin; j < candidates.end; ++j) {
      if (const Index row = row_of(draw, j, stratified); row >= own.begin && row < own.end) {
        rows.push_back(row);
      }
    }
    add_pairs(rows, stretch, batch);
  }
}

}  // namespace cubimax
