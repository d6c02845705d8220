// Convolution fused with pooling: a block of outputs never leaves the first-level cache.

#if defined(CUBIMAX_KERNELS_CONV_FORWARD_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef CUBIMAX_KERNELS_CONV_FORWARD_INL_H
#undef CUBIMAX_KERNELS_CONV_FORWARD_INL_H
#else
#define CUBIMAX_KERNELS_CONV_FORWARD_INL_H
#endif

#include "kernels/winograd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

using winograd::kFilterBlock;

/// products[point][filter][row], for a block of filters and `kRows` rows of a transformed strip.
template <Index kRows>
HWY_INLINE void correlate_rows(Index channels, Index input_rows, const float* weights, const float* strip,
                               float* products) {
  for (Index point = 0; point < kPoints; ++point, products += kFilterBlock * kRows * kLanes) {
    Vec sums[kFilterBlock * kRows];
    CUBIMAX_UNROLL for (Vec& sum : sums) sum = splat(0);
    const float* const end = weights + channels * kTaps * kFilterBlock;
    do {
      // Unrolled, this loop makes GCC spill the sums where registers are few.
      _Pragma("GCC unroll 1") for (Index ky = 0; ky < kTaps; ++ky, weights += kFilterBlock) {
        CUBIMAX_UNROLL for (Index i = 0; i < kFilterBlock * kRows; ++i) {
          sums[i] = fma(weights[i / kRows], load(strip, ky + i % kRows), sums[i]);
        }
      }
      strip += input_rows * kLanes;
    } while (weights != end);
    CUBIMAX_UNROLL for (Index i = 0; i < kFilterBlock * kRows; ++i) store(sums[i], products, i);
  }
}

/// Calls `pool(filter, output, entries)` for the windows of a block of filters, in `kRows` rows from y on.
template <Index kRows, class Pool>
HWY_NOINLINE void pool_rows(const ConvShape shape, const float* packed, const float* transformed, Index strip,
                            Index first_filter, Index y, const Pool pool) {
  alignas(64) float products[kPoints * kFilterBlock * kRows * kLanes];
  correlate_rows<kRows>(shape.channels, winograd::input_rows(shape),
                        packed + first_filter * kPoints * shape.channels * kTaps, transformed + y * kLanes,
                        products);
  const bool whole = strip_columns(shape, strip) == kPoints;
  const Index columns = shape.pooled_width();
  const Index windows = shape.windows();
  const Index filters = std::min(kFilterBlock, shape.filters - first_filter);
  for (Index f = 0; f < filters; ++f) {
    CUBIMAX_UNROLL for (Index row = 0; row < kRows; row += 2) {
      Vec top[4];
      Vec bottom[4];
      to_outputs(products + (f * kRows + row) * kLanes, kFilterBlock * kRows, top);
      to_outputs(products + (f * kRows + row + 1) * kLanes, kFilterBlock * kRows, bottom);
      const Index output = (first_filter + f) * windows + (y / 2 + row / 2) * columns + 2 * strip;
      pool(first_filter + f, output, {top[0], top[1], bottom[0], bottom[1]});
      if (whole) pool(first_filter + f, output + 1, {top[2], top[3], bottom[2], bottom[3]});
    }
  }
}

template <class Pool>
void for_each_window(const Convolution& conv, const float* in, const Pool pool) {
  const ConvShape shape = conv.shape;
  const Index rows = winograd::output_rows(shape);
  for (Index strip = 0; strip < winograd::strips(shape); ++strip) {
    transform_strip(shape, in, strip, conv.scratch);
    for (Index first = 0; first < shape.filters; first += kFilterBlock) {
      Index y = 0;
      for (; y + kRowBlock <= rows; y += kRowBlock) {
        pool_rows<kRowBlock>(shape, conv.packed, conv.scratch, strip, first, y, pool);
      }
      if (y < rows) pool_rows<2>(shape, conv.packed, conv.scratch, strip, first, y, pool);
    }
  }
}

struct KeepLargest {
  const float* bias;
  float floor;
  float* out;
  float* choice;

  HWY_INLINE void operator()(Index filter, Index output, const Vec (&entries)[4]) const {
    const Vec top = hn::Max(entries[0], entries[1]);
    const Vec bottom = hn::Max(entries[2], entries[3]);
    const Vec top_choice = hn::IfThenElseZero(hn::Gt(entries[1], entries[0]), splat(1));
    const Vec bottom_choice = hn::IfThenElse(hn::Gt(entries[3], entries[2]), splat(3), splat(2));
    store(hn::Max(splat(floor), hn::Add(hn::Max(top, bottom), splat(bias[filter]))), out, output);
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
