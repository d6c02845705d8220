#include "envelope/sampler.h"

namespace cubimax {

void Sampler::draw(const Draw& draw, Index stretch, Batch& batch) const {
  const Index total = total_rows();
  const RandomStream stream{seed_, draw.purpose, draw.iteration};
  const auto row_of = [&](Index j) {
    if (draw.size == total) return j;
    const auto offset = static_cast<Index>(stream.uniform(j) * static_cast<double>(total));
    return scaled_floor(j, total, std::min(offset, total - 1), draw.size);
  };
  // Rows never fall as j grows, and at most one stratum straddles a border.
  const auto first_sample_from = [&](Index row) {
    const Index j = scaled_floor(row, draw.size, 0, total);
    return j < draw.size && row_of(j) < row ? j + 1 : j;
  };

  batch.draw = draw;
  batch.rows.clear();
  batch.pairs.clear();
  const Range blocks = partition_.blocks_of(rank_);
  for (Index block = blocks.begin; block < blocks.end; ++block) {
    const Index end = first_sample_from(partition_.first_row(block + 1));
    for (Index first = first_sample_from(partition_.first_row(block)); first < end; first += stretch) {
      const Index last = std::min(end, first + stretch);
      GroupPair pair{.begin = std::ssize(batch.rows)};
      for (Index j = first; j < last; j += 2) batch.rows.push_back(row_of(j));
      pair.middle = std::ssize(batch.rows);
      for (Index j = first + 1; j < last; j += 2) batch.rows.push_back(row_of(j));
      pair.end = std::ssize(batch.rows);
      batch.pairs.push_back(pair);
    }
  }
}

}  // namespace cubimax
