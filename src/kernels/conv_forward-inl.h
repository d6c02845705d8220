// Convolution fused with pooling: the four entries of a window never leave the registers.

#if defined(CUBIMAX_KERNELS_CONV_FORWARD_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef CUBIMAX_KERNELS_CONV_FORWARD_INL_H
#undef CUBIMAX_KERNELS_CONV_FORWARD_INL_H
#else
#define CUBIMAX_KERNELS_CONV_FORWARD_INL_H
#endif

#include "kernels/vector-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

/// sums[filter][2·row + column] for the window whose first input is at `in`.
template <Index kFilters>
HWY_INLINE void correlate_window(const ConvShape& shape, const float* weights, const float* in,
                                 Vec (&sums)[kFilters][4]) {
  constexpr Index kTaps = ConvShape::kTaps;
  const Index filter_size = shape.filter_size();
  CUBIMAX_UNROLL for (Index i = 0; i < 4 * kFilters; ++i) sums[i / 4][i % 4] = splat(0);
  for (Index channel = 0; channel < shape.channels; ++channel) {
    const float* top = in + channel * shape.height * shape.width * kLanes;
    for (Index ky = 0; ky < kTaps; ++ky, weights += kTaps) {
      const float* bottom = top + shape.width * kLanes;
      CUBIMAX_UNROLL for (Index kx = 0; kx < kTaps; ++kx) {
        const Vec inputs[4] = {load(top, kx), load(top, kx + 1), load(bottom, kx), load(bottom, kx + 1)};
        CUBIMAX_UNROLL for (Index f = 0; f < kFilters; ++f) {
          const Vec weight = splat(weights[f * filter_size + kx]);
          CUBIMAX_UNROLL for (Index e = 0; e < 4; ++e) sums[f][e] = hn::MulAdd(weight, inputs[e], sums[f][e]);
        }
      }
      top = bottom;
    }
  }
}

/// Calls `pool(filter, output, entries)` for every window of the filters from `first` on.
template <Index kFilters = (kManyRegisters ? 5 : 2), class Pool>
void for_each_window(const ConvShape shape, const float* weights, const float* in, const Pool pool,
                     Index first = 0) {
  for (; first + kFilters <= shape.filters; first += kFilters) {
    Index window = 0;
    for (Index py = 0; py < shape.pooled_height(); ++py) {
      for (Index px = 0; px < shape.pooled_width(); ++px, ++window) {
        Vec sums[kFilters][4];
        correlate_window(shape, weights + first * shape.filter_size(),
                         in + 2 * (py * shape.width + px) * kLanes, sums);
        CUBIMAX_UNROLL for (Index f = 0; f < kFilters; ++f) {
          pool(first + f, (first + f) * shape.windows() + window, sums[f]);
        }
      }
    }
  }
  if constexpr (kFilters > 1) for_each_window<1>(shape, weights, in, pool, first);
}

struct KeepLargest {
  const float* bias;
  float* out;
  float* choice;

  HWY_INLINE void operator()(Index filter, Index output, const Vec (&entries)[4]) const {
    const Vec top = hn::Max(entries[0], entries[1]);
    const Vec bottom = hn::Max(entries[2], entries[3]);
    const Vec top_choice = hn::IfThenElseZero(hn::Gt(entries[1], entries[0]), splat(1));
    const Vec bottom_choice = hn::IfThenElse(hn::Gt(entries[3], entries[2]), splat(3), splat(2));
    store(hn::Add(hn::Max(top, bottom), splat(bias[filter])), out, output);
    store(hn::IfThenElse(hn::Gt(bottom, top), bottom_choice, top_choice), choice, output);
  }
};

struct AddChosen {
  const float* choice;
  float* out;

  HWY_INLINE void operator()(Index /*filter*/, Index output, const Vec (&entries)[4]) const {
    const Vec chosen = load(choice, output);
    const Vec top = hn::IfThenElse(hn::Eq(chosen, splat(1)), entries[1], entries[0]);
    const Vec bottom = hn::IfThenElse(hn::Eq(chosen, splat(3)), entries[3], entries[2]);
    store(hn::Add(load(out, output), hn::IfThenElse(hn::Gt(chosen, splat(1)), bottom, top)), out, output);
  }
};

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
