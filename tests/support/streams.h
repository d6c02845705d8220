#pragma once

#include <atomic>

#include "support/fixtures.h"

namespace cubimax {

/// Serves the dense rows of a shard in memory as a file would.
class MemoryRows final : public RowSource {
 public:
  explicit MemoryRows(const Shard& shard, Index chunk = 1) : shard_(shard), chunk_(chunk) {}

  void read(Range rows, RowBlock& block) const override {
    if (rows.contains(bad_row)) throw input_error("row {} is bad", bad_row);
    rows_read += rows.size();
    std::vector<double> values;
    block = {.rows = rows, .width = shard_.sample_size()};
    for (Index row = rows.begin; row < rows.end; ++row) {
      const Vector features = row_of(shard_, row);
      values.insert(values.end(), features.begin(), features.end());
      block.labels.push_back(shard_.label(row));
    }
    block.values = std::move(values);
  }
  bool reads_on_any_thread() const override { return true; }
  Index chunk_rows() const override { return chunk_; }
  Index largest_bytes(Range rows, Index step) const override {
    return std::min(step, rows.size()) * (8 * shard_.sample_size() + kBytesBesideRow);
  }

  Index bad_row = -1;
  mutable std::atomic<Index> rows_read = 0;

 private:
  const Shard& shard_;
  Index chunk_;
};

/// The same rows, streamed through that share of their size.
inline Shard streamed_twin(const Shard& shard, double share, std::uint64_t seed = 7) {
  auto source = std::make_unique<MemoryRows>(shard);
  const auto memory = static_cast<Index>(share * static_cast<double>(source->bytes(shard.rows)));
  Shard twin{.total_rows = shard.total_rows, .rows = shard.rows, .sample_shape = shard.sample_shape};
  twin.stream = std::make_unique<RowStream>(std::move(source), shard.rows, memory, seed);
  return twin;
}

inline Sampler sampler_for(const Communicator& communicator, const Shard& shard, std::uint64_t seed = 7,
                           Sampling sampling = Sampling::stratified) {
  return {Partition(shard.total_rows, communicator.size()), communicator.rank(), seed, sampling,
          shard.stream.get()};
}

}  // namespace cubimax
