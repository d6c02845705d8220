// The matrix product behind dense layers, and the transposition of a tile.

#if defined(CUBIMAX_KERNELS_DENSE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef CUBIMAX_KERNELS_DENSE_INL_H
#undef CUBIMAX_KERNELS_DENSE_INL_H
#else
#define CUBIMAX_KERNELS_DENSE_INL_H
#endif

#include <algorithm>
#include <cstdint>

#include "kernels/vector-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

/// Rows from `row` on of a panel `kVectors` vectors wide, over one range of the depth.
template <class PanelTag, Index kVectors, Index kRows>
void multiply_panel(const MatrixProduct p, Index column, Range depth, Index row = 0) {
  constexpr Index kWidth = static_cast<Index>(hn::MaxLanes(PanelTag()));
  const PanelTag tag;
  const bool fresh = !p.accumulate && depth.begin == 0;
  for (; row + kRows <= p.rows; row += kRows) {
    float* c = p.c + row * p.columns + column;
    hn::Vec<PanelTag> sums[kRows * kVectors];
    CUBIMAX_UNROLL for (Index i = 0; i < kRows * kVectors; ++i) {
      sums[i] = fresh ? hn::Zero(tag) : hn::LoadU(tag, c + i / kVectors * p.columns + i % kVectors * kWidth);
    }
    const float* a = p.a.data + row * p.a.row_stride + depth.begin * p.a.column_stride;
    const float* b = p.b + depth.begin * p.columns + column;
    for (Index k = depth.size(); k > 0; --k, a += p.a.column_stride, b += p.columns) {
      CUBIMAX_UNROLL for (Index i = 0; i < kRows * kVectors; ++i) {
        sums[i] = hn::MulAdd(hn::Set(tag, a[i / kVectors * p.a.row_stride]),
                             hn::LoadU(tag, b + i % kVectors * kWidth), sums[i]);
      }
    }
    CUBIMAX_UNROLL for (Index i = 0; i < kRows * kVectors; ++i) {
      hn::StoreU(sums[i], tag, c + i / kVectors * p.columns + i % kVectors * kWidth);
    }
  }
  if constexpr (kRows > 1) {
    if (row < p.rows) multiply_panel<PanelTag, kVectors, kRows / 2>(p, column, depth, row);
  }
}

/// The columns from `column` on, in single vectors of `kWidth` lanes and then ever narrower ones.
template <Index kWidth>
void multiply_narrow(const MatrixProduct& p, Index column) {
  for (; column + kWidth <= p.columns; column += kWidth) {
    multiply_panel<hn::CappedTag<float, kWidth>, 1, 10>(p, column, {0, p.depth});
  }
  if constexpr (kWidth > 1) multiply_narrow<(kWidth > 4 ? 4 : 1)>(p, column);
}

inline void multiply_matrices(const MatrixProduct& p) {
  constexpr Index kVectors = kManyRegisters ? 4 : 2;
  constexpr Index kDepth = 5120 / (kVectors * kLanes);  // A panel of B stays in the first-level cache.
  Index column = 0;
  for (; column + kVectors * kLanes <= p.columns; column += kVectors * kLanes) {
    Index k = 0;
    do {
      multiply_panel<Tag, kVectors, 5>(p, column, {k, std::min(k + kDepth, p.depth)});
      k += kDepth;
    } while (k < p.depth);
  }
  multiply_narrow<kLanes>(p, column);
}

inline void tile_to_samples(Index channels, Index pixels, const float* tile, float* samples) {
  const hn::RebindToSigned<Tag> index_tag;
  const Index features = channels * pixels;
  // A block of neighbours in a sample comes from `kLanes` features, which serve all the samples in turn.
  for (Index first = 0, pixel = 0, channel = 0; first < features; first += kLanes) {
    const Index count = std::min(kLanes, features - first);
    alignas(64) std::int32_t sources[kLanes] = {};
    for (Index i = 0; i < count; ++i) {
      sources[i] = static_cast<std::int32_t>((channel * pixels + pixel) * kLanes);
      if (++channel == channels) channel = 0, ++pixel;
    }
    for (Index lane = 0; lane < kLanes; ++lane) {
      float* out = samples + lane * features + first;
      if (count == kLanes) {
        hn::StoreU(hn::GatherIndex(Tag(), tile + lane, hn::Load(index_tag, sources)), Tag(), out);
      } else {
        for (Index i = 0; i < count; ++i) out[i] = tile[sources[i] + lane];
      }
    }
  }
}

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
