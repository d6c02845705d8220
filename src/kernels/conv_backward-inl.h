// The convolution's gradient in its input. It scatters from the outputs, so it multiplies no padding.

#if defined(CUBIMAX_KERNELS_CONV_BACKWARD_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef CUBIMAX_KERNELS_CONV_BACKWARD_INL_H
#undef CUBIMAX_KERNELS_CONV_BACKWARD_INL_H
#else
#define CUBIMAX_KERNELS_CONV_BACKWARD_INL_H
#endif

#include <algorithm>

#include "kernels/vector-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

/// The deltas before pooling, for `kColumns` neighbours in one output row and a block of filters.
template <Index kColumns>
struct UnpooledStrip {
  static constexpr Index kMaxFilters = 20;
  alignas(64) float deltas[kMaxFilters * kColumns * kLanes];
  Index filters;
};

/// Adds the strip, spread by `kRows` filter rows from `ky` on, to the rows of one input channel.
template <Index kRows, Index kColumns>
HWY_INLINE void scatter_strip(const ConvShape& shape, const UnpooledStrip<kColumns>& strip,
                              const float* weights, Index ky, float* in_delta) {
  constexpr Index kTaps = ConvShape::kTaps;
  constexpr Index kSpan = kColumns + kTaps - 1;
  const Index filter_size = shape.filter_size();
  const Index width = shape.width;
  weights += ky * kTaps;
  in_delta += ky * width * kLanes;
  Vec sums[kRows][kSpan];
  CUBIMAX_UNROLL for (Index i = 0; i < kRows * kSpan; ++i) {
    sums[i / kSpan][i % kSpan] = load(in_delta, i / kSpan * width + i % kSpan);
  }
  const float* deltas = strip.deltas;
  const float* const end = deltas + strip.filters * kColumns * kLanes;
  do {
    CUBIMAX_UNROLL for (Index kx = 0; kx < kTaps; ++kx) {
      CUBIMAX_UNROLL for (Index row = 0; row < kRows; ++row) {
        const Vec weight = splat(weights[row * kTaps + kx]);
        CUBIMAX_UNROLL for (Index x = 0; x < kColumns; ++x) {
          sums[row][x + kx] = hn::MulAdd(weight, load(deltas, x), sums[row][x + kx]);
        }
      }
    }
    weights += filter_size;
    deltas += kColumns * kLanes;
  } while (deltas != end);
  CUBIMAX_UNROLL for (Index i = 0; i < kRows * kSpan; ++i) {
    store(sums[i / kSpan][i % kSpan], in_delta, i / kSpan * width + i % kSpan);
  }
}

/// The contribution of the outputs (y, x) to (y, x + kColumns − 1), before pooling, of all filters.
template <Index kColumns>
void backward_strip(const ConvShape shape, const float* weights, const float* delta, const float* choice,
                    Index y, Index x, float* in_delta) {
  using Strip = UnpooledStrip<kColumns>;
  const Index window = y / 2 * shape.pooled_width() + x / 2;
  Strip strip;
  for (Index first = 0; first < shape.filters; first += Strip::kMaxFilters) {
    strip.filters = std::min(Strip::kMaxFilters, shape.filters - first);
    for (Index f = 0; f < strip.filters; ++f) {
      CUBIMAX_UNROLL for (Index column = 0; column < kColumns; ++column) {
        const Index output = (first + f) * shape.windows() + window + column / 2;
        const auto won = hn::Eq(load(choice, output), splat(static_cast<float>(y % 2 * 2 + column % 2)));
        store(hn::IfThenElseZero(won, load(delta, output)), strip.deltas, f * kColumns + column);
      }
    }
    for (Index channel = 0; channel < shape.channels; ++channel) {
      const float* taps = weights + (first * shape.channels + channel) * ConvShape::kTaps * ConvShape::kTaps;
      float* corner = in_delta + ((channel * shape.height + y) * shape.width + x) * kLanes;
      scatter_strip<2>(shape, strip, taps, 0, corner);
      if constexpr (kManyRegisters) {
        scatter_strip<3>(shape, strip, taps, 2, corner);
      } else {
        scatter_strip<2>(shape, strip, taps, 2, corner);
        scatter_strip<1>(shape, strip, taps, 4, corner);
      }
    }
  }
}

inline void backward_convolution(const ConvShape& shape, const float* weights, const float* delta,
                                 const float* choice, float* in_delta) {
  constexpr Index kColumns = kManyRegisters ? 4 : 2;
  const Index columns = 2 * shape.pooled_width();
  for (Index py = 0; py < shape.pooled_height(); ++py) {
    for (Index x = 0; x < columns; x += kColumns) {
      auto* strip = backward_strip<kColumns>;
      if (x + kColumns > columns) strip = backward_strip<2>;
      strip(shape, weights, delta, choice, 2 * py, x, in_delta);
      strip(shape, weights, delta, choice, 2 * py + 1, x, in_delta);
    }
  }
}

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
