// The convolution's gradient in its weights. Here a filter row fills the lanes and samples come one by one,
// which fixes the order of the sum and skips the entries that pooling and ReLU have zeroed.

#if defined(CUBIMAX_KERNELS_CONV_WEIGHTS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef CUBIMAX_KERNELS_CONV_WEIGHTS_INL_H
#undef CUBIMAX_KERNELS_CONV_WEIGHTS_INL_H
#else
#define CUBIMAX_KERNELS_CONV_WEIGHTS_INL_H
#endif

#include <algorithm>
#include <utility>

#include "kernels/vector-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

/// The nonzero deltas of one filter, each with the place of its input patch.
struct PatchList {
  static constexpr Index kCapacity = 2560;
  float deltas[kCapacity];
  Index offsets[kCapacity];
  Index size;
};

/// Adds the listed patches to `kVectors` vectors of each filter row, from entry `first` of the row on.
/// A row runs over (kx, channel), which is contiguous in a sample.
template <class RowTag, Index kVectors>
void add_patches(const ConvShape& shape, const float* samples, const PatchList& list, Index first,
                 float* filter) {
  constexpr Index kTaps = ConvShape::kTaps;
  constexpr Index kWidth = static_cast<Index>(hn::MaxLanes(RowTag()));
  const RowTag tag;
  const Index used = std::min(kVectors * kWidth, kTaps * shape.channels - first);
  const Index row_stride = shape.width * shape.channels;

  Index places[kVectors * kWidth];
  for (Index i = 0, kx = first / shape.channels, channel = first % shape.channels; i < used; ++i) {
    places[i] = channel * kTaps * kTaps + kx;
    if (++channel == shape.channels) channel = 0, ++kx;
  }
  alignas(64) float rows[kTaps][kVectors * kWidth] = {};
  for (Index i = 0; i < used; ++i) {
    CUBIMAX_UNROLL for (Index ky = 0; ky < kTaps; ++ky) rows[ky][i] = filter[places[i] + ky * kTaps];
  }

  hn::Vec<RowTag> sums[kTaps * kVectors];
  CUBIMAX_UNROLL for (Index i = 0; i < kTaps * kVectors; ++i) {
    sums[i] = hn::Load(tag, rows[i / kVectors] + i % kVectors * kWidth);
  }
  for (Index entry = 0; entry < list.size; ++entry) {
    const auto delta = hn::Set(tag, list.deltas[entry]);
    const float* patch = samples + list.offsets[entry] + first;
    CUBIMAX_UNROLL for (Index i = 0; i < kTaps * kVectors; ++i) {
      sums[i] = hn::MulAdd(delta, hn::LoadU(tag, patch + i / kVectors * row_stride + i % kVectors * kWidth), sums[i]);
    }
  }
  CUBIMAX_UNROLL for (Index i = 0; i < kTaps * kVectors; ++i) {
    hn::Store(sums[i], tag, rows[i / kVectors] + i % kVectors * kWidth);
  }

  for (Index i = 0; i < used; ++i) {
    CUBIMAX_UNROLL for (Index ky = 0; ky < kTaps; ++ky) filter[places[i] + ky * kTaps] = rows[ky][i];
  }
}

inline void add_patches_to_filter(const ConvShape& shape, const float* samples, const PatchList& list,
                                  float* filter) {
  constexpr Index kWide = kManyRegisters ? 4 : 2;
  const Index length = ConvShape::kTaps * shape.channels;
  Index first = 0;
  for (; length - first > (kWide - 1) * kLanes; first += kWide * kLanes) {
    add_patches<Tag, kWide>(shape, samples, list, first, filter);
  }
  for (; length - first > 8; first += kLanes) add_patches<Tag, 1>(shape, samples, list, first, filter);
  // A short rest takes narrower loads, fewer of which straddle cache lines.
  for (; first < length; first += std::min<Index>(kLanes, 8)) {
    add_patches<hn::CappedTag<float, 8>, 1>(shape, samples, list, first, filter);
  }
}

inline void convolution_weight_gradient(const ConvShape shape, const float* samples, const float* delta,
                                        const float* choice, Range lanes, float* gradient) {
  const Index row_stride = shape.width * shape.channels;
  const Index chosen_offset[4] = {0, shape.channels, row_stride, row_stride + shape.channels};
  const Index columns = shape.pooled_width();
  PatchList list;
  for (Index filter = 0; filter < shape.filters; ++filter, gradient += shape.filter_size()) {
    Index size = 0;
    for (Index lane = lanes.begin; lane < lanes.end; ++lane) {
      Index output = filter * shape.windows() * kLanes + lane;
      for (Index py = 0; py < shape.pooled_height(); ++py) {
        Index corner = lane * shape.inputs() + 2 * py * row_stride;
        for (Index px = 0; px < columns; ++px, output += kLanes, corner += 2 * shape.channels) {
          list.deltas[size] = delta[output];
          list.offsets[size] = corner + chosen_offset[static_cast<Index>(choice[output])];
          size += static_cast<Index>(delta[output] != 0);
          if (HWY_UNLIKELY(size == PatchList::kCapacity)) {
            list.size = std::exchange(size, 0);
            add_patches_to_filter(shape, samples, list, gradient);
          }
        }
      }
    }
    list.size = size;
    add_patches_to_filter(shape, samples, list, gradient);
  }
}

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
