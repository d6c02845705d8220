// The matrix product behind the metric.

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
  // Sixteen rows of a transposed A are a whole cache line.
  if (kManyRegisters && p.a.row_stride == 1) column = multiply_panels<kLanes, 1, 16>(p, column);
  column = multiply_panels<kLanes, 1, 8>(p, column);
  column = multiply_panels<std::min<Index>(kLanes, 4), 1, 8>(p, column);
  multiply_panels<1, 1, 8>(p, column);
}

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
