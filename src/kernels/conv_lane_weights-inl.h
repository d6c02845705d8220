// Each lane's own gradient in a convolution's weights. It suits channels too few to fill a vector.

#if defined(CUBIMAX_KERNELS_CONV_LANE_WEIGHTS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef CUBIMAX_KERNELS_CONV_LANE_WEIGHTS_INL_H
#undef CUBIMAX_KERNELS_CONV_LANE_WEIGHTS_INL_H
#else
#define CUBIMAX_KERNELS_CONV_LANE_WEIGHTS_INL_H
#endif

#include "kernels/winograd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

/// totals[2][ky] += Σ expanded[row] strip[row + ky], for a pair of points. Summing from 0 rounds less.
HWY_INLINE void correlate_columns(Index rows, const float* expanded, const float* strip, Index stride,
                                  float* totals) {
  Vec sums[2 * kTaps];
  CUBIMAX_UNROLL for (Vec& sum : sums) sum = splat(0);
  const float* deltas[2] = {expanded, expanded + rows * kLanes};
  const float* inputs[2] = {strip, strip + stride * kLanes};
  for (Index y = 0; y < rows; y += 2) {
    CUBIMAX_UNROLL for (Index point = 0; point < 2; ++point) {
      CUBIMAX_UNROLL for (Index i = 0; i < 2 * kTaps; ++i) {
        Vec& sum = sums[point * kTaps + i / 2];
        sum = hn::MulAdd(load(deltas[point], i % 2), load(inputs[point], i / 2 + i % 2), sum);
      }
      deltas[point] += 2 * kLanes;
      inputs[point] += 2 * kLanes;
    }
  }
  CUBIMAX_UNROLL for (Index i = 0; i < 2 * kTaps; ++i) store(hn::Add(sums[i], load(totals, i)), totals, i);
}

inline void convolution_lane_gradients(const ConvShape shape, float* scratch, const float* in,
                                       const float* delta, const float* choice, float* gradients) {
  const Index rows = winograd::output_rows(shape);
  const Index input_rows = winograd::input_rows(shape);
  const Index kernels = shape.filters * shape.channels;
  float* const expanded = scratch + winograd::strip_size(shape) * kLanes;  // [point][row]
  float* const totals = expanded + kPoints * rows * kLanes;                // [filter][channel][point][ky]
  std::fill_n(totals, kernels * kPoints * kTaps * kLanes, 0.0F);
  for (Index strip = 0; strip < winograd::strips(shape); ++strip) {
    transform_strip(shape, in, strip, scratch);
    const bool whole = strip_columns(shape, strip) == kPoints;
    float* total = totals;
    for (Index f = 0, output = 2 * strip; f < shape.filters; ++f) {
      for (Index y = 0; y < rows; y += 2, output += shape.pooled_width()) {
        expand_windows(delta, choice, output, whole, expanded + y * kLanes, 2 * rows, rows);
      }
      for (Index channel = 0; channel < shape.channels; ++channel) {
        for (Index point = 0; point < kPoints; point += 2, total += 2 * kTaps * kLanes) {
          correlate_columns(rows, expanded + point * rows * kLanes,
                            scratch + (point * shape.channels + channel) * input_rows * kLanes,
                            shape.channels * input_rows, total);
        }
      }
    }
  }
  // Gᵀ leads from the points back to the taps.
  for (Index row = 0; row < kernels * kTaps; ++row) {
    const float* total = totals + (row / kTaps * kPoints * kTaps + row % kTaps) * kLanes;
    CUBIMAX_UNROLL for (Index kx = 0; kx < kTaps; ++kx) {
      Vec sum = splat(0);
      CUBIMAX_UNROLL for (Index p = 0; p < kPoints; ++p) sum =
          fma(winograd::kG[p][kx], load(total, p * kTaps), sum);
      store(sum, gradients, row * kTaps + kx);
    }
  }
}

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
