// The matrix product behind dense layers, and the transposition of a tile.

#if defined(CUBIMAX_KERNELS_DENSE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef CUBIMAX_KERNELS_DENSE_INL_H
#undef CUBIMAX_KERNELS_DENSE_INL_H
#else
#define CUBIMAX_KERNELS_DENSE_INL_H
#endif

#include <algorithm>

#include "kernels/vector-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

/// Rows from `row` on of a panel `kVectors` vectors wide, over one range of the depth.
template <class PanelTag, Index kVectors, Index kRows, bool kTransposed>
void multiply_panel(const MatrixProduct p, Index column, Range depth, Index row = 0) {
  const Index row_stride = kTransposed ? 1 : p.a.row_stride;
  constexpr Index kWidth = static_cast<Index>(hn::MaxLanes(PanelTag()));
  const PanelTag tag;
  const bool fresh = !p.accumulate && depth.begin == 0;
  for (; row + kRows <= p.rows; row += kRows) {
    float* c = p.c + row * p.columns + column;
    hn::Vec<PanelTag> sums[kRows * kVectors];
    CUBIMAX_UNROLL for (Index i = 0; i < kRows * kVectors; ++i) {
      sums[i] = fresh ? hn::Zero(tag) : hn::LoadU(tag, c + i / kVectors * p.columns + i % kVectors * kWidth);
    }
    const float* a = p.a.data + row * row_stride + depth.begin * p.a.column_stride;
    const float* b = p.b + depth.begin * p.columns + column;
    for (Index k = depth.size(); k > 0; --k, a += p.a.column_stride, b += p.columns) {
      // Down a transposed A, each step is a new cache line that the processor doesn't foresee.
      if constexpr (kTransposed) __builtin_prefetch(a + 2 * kRows + 8);
      CUBIMAX_UNROLL for (Index i = 0; i < kRows * kVectors; ++i) {
        sums[i] = hn::MulAdd(hn::Set(tag, a[i / kVectors * row_stride]),
                             hn::LoadU(tag, b + i % kVectors * kWidth), sums[i]);
      }
    }
    CUBIMAX_UNROLL for (Index i = 0; i < kRows * kVectors; ++i) {
      hn::StoreU(sums[i], tag, c + i / kVectors * p.columns + i % kVectors * kWidth);
    }
  }
  if constexpr (kRows > 1) {
    if (row < p.rows) multiply_panel<PanelTag, kVectors, kRows / 2, kTransposed>(p, column, depth, row);
  }
}

/// All the panels of one width, from `column` on. Returns the first column that is left.
template <Index kWidth, Index kVectors, Index kRows>
Index multiply_panels(const MatrixProduct& p, Index column) {
  constexpr Index kDepth = 4096 / (kVectors * kWidth);  // This much of B stays in the first-level cache.
  using PanelTag = hn::CappedTag<float, kWidth>;
  const auto panel = p.a.row_stride == 1 ? multiply_panel<PanelTag, kVectors, kRows, true>
                                         : multiply_panel<PanelTag, kVectors, kRows, false>;
  for (; column + kVectors * kWidth <= p.columns; column += kVectors * kWidth) {
    Index k = 0;
    do {
      panel(p, column, {k, std::min(k + kDepth, p.depth)}, 0);
      k += kDepth;
    } while (k < p.depth);
  }
  return column;
}

inline void multiply_matrices(const MatrixProduct& p) {
  Index column = multiply_panels<kLanes, (kManyRegisters ? 4 : 2), 5>(p, 0);
  column = multiply_panels<kLanes, 1, 8>(p, column);
  column = multiply_panels<kBlock, 1, 8>(p, column);
  multiply_panels<1, 1, 8>(p, column);
}

inline void tile_to_samples(Index channels, Index pixels, const float* tile, float* samples) {
  const Index features = channels * pixels;
  Index pixel = 0;
  Index channel = 0;
  const auto next_feature = [&] {
    const float* feature = tile + (channel * pixels + pixel) * kLanes;
    if (++channel == channels) channel = 0, ++pixel;
    return feature;
  };
  Index first = 0;
  for (; first + kBlock <= features; first += kBlock) {
    const float* block[kBlock];
    for (const float*& feature : block) feature = next_feature();
    CUBIMAX_UNROLL for (Index lane = 0; lane < kLanes; lane += kBlock) {
      transpose_block(block, samples + lane * features + first, features);
      for (const float*& feature : block) feature += kBlock;
    }
  }
  for (; first < features; ++first) {
    const float* feature = next_feature();
    for (Index lane = 0; lane < kLanes; ++lane) samples[lane * features + first] = feature[lane];
  }
}

inline void samples_to_tile(Index features, const float* samples, float* tile) {
  const Index whole = features / kBlock * kBlock;
  for (Index first = 0; first < whole; first += kBlock) {
    CUBIMAX_UNROLL for (Index lane = 0; lane < kLanes; lane += kBlock) {
      const float* block[kBlock];
      CUBIMAX_UNROLL for (Index i = 0; i < kBlock; ++i) block[i] = samples + (lane + i) * features + first;
      transpose_block(block, tile + first * kLanes + lane, kLanes);
    }
  }
  for (Index i = whole * kLanes; i < features * kLanes; ++i) {
    tile[i] = samples[i % kLanes * features + i / kLanes];
  }
}

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
