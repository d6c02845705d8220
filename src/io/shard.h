#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <numeric>
#include <span>
#include <variant>
#include <vector>

#include "base/index.h"

namespace cubimax {

/// The most values in one sample. It keeps every index into a tile within 32 bits.
constexpr Index kMaxSampleSize = Index{1} << 26U;
constexpr Index kMaxClasses = 65536;

inline Index element_count(const std::vector<Index>& shape) {
  return std::accumulate(shape.begin(), shape.end(), Index{1}, std::multiplies<>());
}

/// The rows of one split that one rank holds, which may be none. Rows keep their global numbers.
struct Shard {
  Index total_rows = 0;
  Range rows;
  std::vector<Index> sample_shape;  ///< [D], [H, W] or [C, H, W]
  double scale = 1;
  std::variant<std::vector<std::uint8_t>, std::vector<float>, std::vector<double>> features;
  std::vector<std::int32_t> labels;

  Index sample_size() const { return element_count(sample_shape); }
  std::int32_t label(Index row) const { return labels[row - rows.begin]; }

  /// Asks for the start of a row, so that the waits for several rows overlap.
  void prefetch_row(Index row) const {
    const auto prefetch = [&](const auto& stored) {
      const std::span values(stored.data() + (row - rows.begin) * sample_size(), sample_size());
      const auto bytes = std::as_bytes(values);
      for (std::size_t i = 0; i < std::min<std::size_t>(bytes.size(), 1024); i += 64)
        __builtin_prefetch(&bytes[i]);
    };
    std::visit(prefetch, features);
  }

  /// Writes a row's features, times `scale`, to `out`.
  template <class T>
  void copy_row(Index row, T* out) const {
    const Index size = sample_size();
    const auto factor = static_cast<T>(scale);
    const auto copy = [&](const auto& stored) {
      const auto* values = stored.data() + (row - rows.begin) * size;
      for (Index i = 0; i < size; ++i) out[i] = static_cast<T>(values[i]) * factor;
    };
    std::visit(copy, features);
  }
};

}  // namespace cubimax
