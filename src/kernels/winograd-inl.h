// The transforms of winograd.h on tiles, and their transposes.

#if defined(CUBIMAX_KERNELS_WINOGRAD_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef CUBIMAX_KERNELS_WINOGRAD_INL_H
#undef CUBIMAX_KERNELS_WINOGRAD_INL_H
#else
#define CUBIMAX_KERNELS_WINOGRAD_INL_H
#endif

#include <algorithm>

#include "kernels/vector-inl.h"
#include "kernels/winograd.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

using winograd::kPoints;
using winograd::kTaps;
constexpr Index kRowBlock = kManyRegisters ? winograd::kRowBlock : 2;

/// a x + y
HWY_INLINE Vec fma(float a, Vec x, Vec y) { return hn::MulAdd(splat(a), x, y); }

/// The input columns of a strip that count. The last strip may have only one pooling window.
inline Index strip_columns(const ConvShape& shape, Index strip) {
  return 2 * strip + 1 < shape.pooled_width() ? kPoints : kPoints - 2;
}

/// out[point][channel][row] = Bᵀ d, for each input row d of the strip.
inline void transform_strip(const ConvShape shape, const float* in, Index strip, float* out) {
  const Index rows = winograd::input_rows(shape);
  const Index stride = shape.channels * rows;
  const bool whole = strip_columns(shape, strip) == kPoints;
  for (Index channel = 0; channel < shape.channels; ++channel) {
    const float* row = in + (channel * shape.height * shape.width + 4 * strip) * kLanes;
    for (Index y = 0; y < rows; ++y, row += shape.width * kLanes, out += kLanes) {
      Vec d[kPoints];
      CUBIMAX_UNROLL for (Index i = 0; i < kPoints; ++i) d[i] = i < 6 || whole ? load(row, i) : splat(0);
      const Vec even[3] = {fma(-4.25F, d[4], hn::Add(d[2], d[6])), fma(-1.25F, d[4], fma(0.25F, d[2], d[6])),
                           fma(-5, d[4], fma(4, d[2], d[6]))};
      const Vec odd[3] = {fma(-4.25F, d[3], hn::Add(d[1], d[5])), fma(-5, d[3], fma(4, d[5], d[1])),
                          fma(-1.25F, d[3], fma(0.25F, d[5], d[1]))};
      constexpr float kOddFactors[3] = {1, 0.5F, 2};
      store(fma(5.25F, hn::Sub(d[4], d[2]), hn::Sub(d[0], d[6])), out, 0);
      CUBIMAX_UNROLL for (Index k = 0; k < 3; ++k) {
        store(fma(kOddFactors[k], odd[k], even[k]), out, (2 * k + 1) * stride);
        store(hn::NegMulAdd(splat(kOddFactors[k]), odd[k], even[k]), out, (2 * k + 2) * stride);
      }
      store(fma(5.25F, hn::Sub(d[3], d[5]), hn::Sub(d[7], d[1])), out, 7 * stride);
    }
  }
}

/// The values at the eight points, with those at each ±x as their sum and their difference.
struct PairedPoints {
  HWY_INLINE PairedPoints(const float* values, Index stride)
      : first(load(values, 0)), last(load(values, 7 * stride)) {
    CUBIMAX_UNROLL for (Index k = 0; k < 3; ++k) {
      const Vec plus = load(values, (2 * k + 1) * stride);
      const Vec minus = load(values, (2 * k + 2) * stride);
      sums[k] = hn::Add(plus, minus);
      gaps[k] = hn::Sub(plus, minus);
    }
  }

  Vec first;
  Vec last;
  Vec sums[3];
  Vec gaps[3];
};

/// The transpose of `transform_strip`, added to the input's gradient.
inline void add_strip(const ConvShape shape, const float* transformed, Index strip, float* in_delta) {
  const Index rows = winograd::input_rows(shape);
  const bool whole = strip_columns(shape, strip) == kPoints;
  for (Index channel = 0; channel < shape.channels; ++channel) {
    float* row = in_delta + (channel * shape.height * shape.width + 4 * strip) * kLanes;
    for (Index y = 0; y < rows; ++y, row += shape.width * kLanes, transformed += kLanes) {
      const auto [first, last, s, t] = PairedPoints(transformed, shape.channels * rows);
      const Vec d[kPoints] = {
          first,
          fma(2, t[2], fma(0.5F, t[1], hn::Sub(t[0], last))),
          fma(4, s[2], fma(0.25F, s[1], fma(-5.25F, first, s[0]))),
          fma(-2.5F, hn::Add(t[1], t[2]), fma(-4.25F, t[0], hn::Mul(splat(5.25F), last))),
          fma(-5, s[2], fma(-1.25F, s[1], fma(-4.25F, s[0], hn::Mul(splat(5.25F), first)))),
          fma(0.5F, t[2], fma(2, t[1], fma(-5.25F, last, t[0]))),
          hn::Add(hn::Add(s[1], s[2]), hn::Sub(s[0], first)),
          last};
      CUBIMAX_UNROLL for (Index i = 0; i < kPoints; ++i) {
        if (i < 6 || whole) store(hn::Add(load(row, i), d[i]), row, i);
      }
    }
  }
}

/// outputs = Aᵀ m, for the products m that lie `stride` features apart.
HWY_INLINE void to_outputs(const float* products, Index stride, Vec (&outputs)[4]) {
  const auto [first, last, s, t] = PairedPoints(products, stride);
  outputs[0] = hn::Add(hn::Add(first, s[0]), hn::Add(s[1], s[2]));
  outputs[1] = fma(0.5F, t[2], fma(2, t[1], t[0]));
  outputs[2] = fma(0.25F, s[2], fma(4, s[1], s[0]));
  outputs[3] = fma(0.125F, t[2], fma(8, t[1], hn::Add(t[0], last)));
}

/// Undoes the pooling of the strip's windows, from `output` on, and applies A to both their rows.
/// The value of point p and row r goes to `out` at `pair_stride` (p/2) + `point_stride` (p mod 2) + r.
HWY_INLINE void expand_windows(const float* delta, const float* choice, Index output, bool whole, float* out,
                               Index pair_stride, Index point_stride) {
  const Vec deltas[2] = {load(delta, output), whole ? load(delta, output + 1) : splat(0)};
  const Vec chosen[2] = {load(choice, output), whole ? load(choice, output + 1) : splat(0)};
  CUBIMAX_UNROLL for (Index row = 0; row < 2; ++row) {
    Vec y[4];
    CUBIMAX_UNROLL for (Index x = 0; x < 4; ++x) {
      y[x] = hn::IfThenElseZero(hn::Eq(chosen[x / 2], splat(static_cast<float>(2 * row + x % 2))),
                                deltas[x / 2]);
    }
    constexpr float kAbscissas[3] = {1, 2, 0.5F};
    store(y[0], out, row);
    CUBIMAX_UNROLL for (Index k = 0; k < 3; ++k) {
      const float x = kAbscissas[k];
      const Vec even = fma(x * x, y[2], y[0]);
      const Vec odd = fma(x * x, y[3], y[1]);
      store(fma(x, odd, even), out, k * pair_stride + point_stride + row);
      store(hn::NegMulAdd(splat(x), odd, even), out, (k + 1) * pair_stride + row);
    }
    store(y[3], out, 3 * pair_stride + point_stride + row);
  }
}

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
