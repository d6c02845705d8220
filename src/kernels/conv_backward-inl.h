// The convolution's gradient in its input. It scatters from the outputs, so it multiplies no padding.

#if defined(CUBIMAX_KERNELS_CONV_BACKWARD_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef CUBIMAX_KERNELS_CONV_BACKWARD_INL_H
#undef CUBIMAX_KERNELS_CONV_BACKWARD_INL_H
#else
#define CUBIMAX_KERNELS_CONV_BACKWARD_INL_H
#endif

#include "kernels/winograd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

/// Adds `kRows` expanded rows [filter][2][row] of a pair of points to one channel of a transformed strip,
/// whose points lie `stride` apart. Two points at once give enough independent sums even for a single
/// channel.
template <Index kRows>
HWY_INLINE void scatter_rows(Index filters, const float* weights, const float* expanded, float* strip,
                             Index stride) {
  constexpr Index kSpan = kRows + kTaps - 1;
  float* const points[2] = {strip, strip + stride * kLanes};
  Vec sums[2 * kSpan];
  CUBIMAX_UNROLL for (Index i = 0; i < 2 * kSpan; ++i) sums[i] = load(points[i / kSpan], i % kSpan);
  const float* const end = weights + filters * 2 * kTaps;
  do {
    CUBIMAX_UNROLL for (Index i = 0; i < 2 * kTaps; ++i) {
      const Vec weight = splat(weights[i]);
      CUBIMAX_UNROLL for (Index row = 0; row < kRows; ++row) {
        Vec& sum = sums[i / kTaps * kSpan + i % kTaps + row];
        sum = hn::MulAdd(weight, load(expanded, i / kTaps * kRows + row), sum);
      }
    }
    weights += 2 * kTaps;
    expanded += 2 * kRows * kLanes;
  } while (weights != end);
  CUBIMAX_UNROLL for (Index i = 0; i < 2 * kSpan; ++i) store(sums[i], points[i / kSpan], i % kSpan);
}

/// The contribution of `kRows` output rows from y on, of all filters, to the transformed strip in the
/// scratch.
template <Index kRows>
HWY_NOINLINE void backward_rows(const Convolution& conv, const float* delta, const float* choice, Index strip,
                                Index y) {
  const ConvShape shape = conv.shape;
  float* const transformed = conv.scratch;
  float* const expanded = transformed + winograd::strip_size(shape) * kLanes;
  const Index pair_stride = shape.filters * 2 * kRows;
  const bool whole = strip_columns(shape, strip) == kPoints;
  const Index columns = shape.pooled_width();
  const Index windows = shape.windows();
  for (Index f = 0; f < shape.filters; ++f) {
    CUBIMAX_UNROLL for (Index row = 0; row < kRows; row += 2) {
      expand_windows(delta, choice, f * windows + (y / 2 + row / 2) * columns + 2 * strip, whole,
                     expanded + (f * 2 * kRows + row) * kLanes, pair_stride, kRows);
    }
  }
  const Index rows = winograd::input_rows(shape);
  const float* weights = conv.packed + winograd::backward_offset(shape);
  for (Index pair = 0; pair < kPoints / 2; ++pair) {
    for (Index channel = 0; channel < shape.channels; ++channel, weights += shape.filters * 2 * kTaps) {
      scatter_rows<kRows>(shape.filters, weights, expanded + pair * pair_stride * kLanes,
                          transformed + ((2 * pair * shape.channels + channel) * rows + y) * kLanes,
                          shape.channels * rows);
    }
  }
}

inline void backward_convolution(const Convolution& conv, const float* delta, const float* choice,
                                 float* in_delta) {
  const Index rows = winograd::output_rows(conv.shape);
  for (Index strip = 0; strip < winograd::strips(conv.shape); ++strip) {
    std::fill_n(conv.scratch, winograd::strip_size(conv.shape) * kLanes, 0.0F);
    Index y = 0;
    for (; y + kRowBlock <= rows; y += kRowBlock) backward_rows<kRowBlock>(conv, delta, choice, strip, y);
    if (y < rows) backward_rows<2>(conv, delta, choice, strip, y);
    add_strip(conv.shape, conv.scratch, strip, in_delta);
  }
}

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
