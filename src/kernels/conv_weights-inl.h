// The convolution's gradient in its weights. Here a filter row fills the lanes and samples come one by one,
// which fixes the order of the sum and skips the entries that pooling and ReLU have zeroed.

#if defined(CUBIMAX_KERNELS_CONV_WEIGHTS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef CUBIMAX_KERNELS_CONV_WEIGHTS_INL_H
#undef CUBIMAX_KERNELS_CONV_WEIGHTS_INL_H
#else
#define CUBIMAX_KERNELS_CONV_WEIGHTS_INL_H
#endif

#include <algorithm>
#include <cstdint>

#include "kernels/vector-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

/// The nonzero deltas of one filter, each with the place of its input patch.
struct PatchList {
  static constexpr Index kCapacity = 2560;
  float deltas[kCapacity + kLanes];
  std::int32_t offsets[kCapacity + kLanes];
  Index size;

  /// Appends the nonzero ones among the first `count` lanes.
  HWY_INLINE void add(Vec values, hn::Vec<hn::RebindToSigned<Tag>> places, Index count) {
    const hn::RebindToSigned<Tag> tag;
    const auto kept = hn::AndNot(hn::Eq(values, splat(0)), hn::FirstN(Tag(), count));
    if constexpr (kLanes == 16) {
      hn::StoreU(hn::Compress(values, kept), Tag(), deltas + size);
      hn::StoreU(hn::Compress(places, hn::RebindMask(tag, kept)), tag, offsets + size);
      size += static_cast<Index>(hn::CountTrue(Tag(), kept));
    } else {
      // Only AVX-512 can compress a vector, and the emulation is slower than this.
      alignas(64) float all_values[kLanes];
      alignas(64) std::int32_t all_places[kLanes];
      alignas(64) std::int32_t minus_ones[kLanes];
      hn::Store(values, Tag(), all_values);
      hn::Store(places, tag, all_places);
      hn::Store(hn::VecFromMask(tag, hn::RebindMask(tag, kept)), tag, minus_ones);
      CUBIMAX_UNROLL for (Index i = 0; i < kLanes; ++i) {
        deltas[size] = all_values[i];
        offsets[size] = all_places[i];
        size -= minus_ones[i];
      }
    }
  }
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
      sums[i] = hn::MulAdd(delta, hn::LoadU(tag, patch + i / kVectors * row_stride + i % kVectors * kWidth),
                           sums[i]);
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

/// A stretch of one filter's outputs, by sample, for a block of lanes.
struct WindowRows {
  static constexpr Index kCapacity = 272;
  alignas(64) float values[kBlock][kCapacity] = {};

  /// `outputs` points to the block's first lane in the stretch's first window.
  void fill(const float* outputs, Index count) {
    for (Index first = 0; first < count; first += kBlock) {
      const float* block[kBlock];
      CUBIMAX_UNROLL for (Index i = 0; i < kBlock; ++i) block[i] =
          outputs + std::min(first + i, count - 1) * kLanes;
      transpose_block(block, values[0] + first, kCapacity);
    }
  }
};

inline void convolution_weight_gradient(const ConvShape shape, const float* samples, const float* delta,
                                        const float* choice, Range lanes, float* gradient) {
  const hn::RebindToSigned<Tag> tag;
  const auto integer = [](Index value) { return static_cast<std::int32_t>(value); };
  // Here a vector holds neighbouring windows of one sample, each with its column and its first pixel.
  const Index columns = shape.pooled_width();
  const Index windows = shape.windows();
  const auto pixel_of = [&](Index window) { return 2 * (window / columns * shape.width + window % columns); };
  alignas(64) std::int32_t first_columns[kLanes];
  alignas(64) std::int32_t first_pixels[kLanes];
  for (Index i = 0; i < kLanes; ++i) {
    first_columns[i] = integer(i % columns);
    first_pixels[i] = integer(pixel_of(i));
  }
  const auto column_step = hn::Set(tag, integer(kLanes % columns));
  const auto pixel_step = hn::Set(tag, integer(pixel_of(kLanes)));
  const auto last_column = hn::Set(tag, integer(columns - 1));

  PatchList list;
  WindowRows delta_rows;
  WindowRows choice_rows;
  for (Index filter = 0; filter < shape.filters; ++filter, gradient += shape.filter_size()) {
    list.size = 0;
    for (Index lane = lanes.begin; lane < lanes.end; ++lane) {
      auto column = hn::Load(tag, first_columns);
      auto pixel = hn::Load(tag, first_pixels);
      for (Index first = 0; first < windows; first += kLanes) {
        const Index place = first % WindowRows::kCapacity;
        if (place == 0 && (lane == lanes.begin || lane % kBlock == 0 || windows > WindowRows::kCapacity)) {
          const Index corner = (filter * windows + first) * kLanes + lane / kBlock * kBlock;
          delta_rows.fill(delta + corner, std::min(WindowRows::kCapacity, windows - first));
          choice_rows.fill(choice + corner, std::min(WindowRows::kCapacity, windows - first));
        }
        const Vec deltas = hn::Load(Tag(), delta_rows.values[lane % kBlock] + place);
        const auto chosen = hn::ConvertTo(tag, hn::Load(Tag(), choice_rows.values[lane % kBlock] + place));
        const auto down =
            hn::IfThenElseZero(hn::Gt(chosen, hn::Set(tag, 1)), hn::Set(tag, integer(shape.width - 2)));
        const auto offsets =
            hn::Add(hn::Mul(hn::Add(hn::Add(pixel, chosen), down), hn::Set(tag, integer(shape.channels))),
                    hn::Set(tag, integer(lane * shape.inputs())));
        list.add(deltas, offsets, std::min(kLanes, windows - first));
        if (HWY_UNLIKELY(list.size >= PatchList::kCapacity)) {
          add_patches_to_filter(shape, samples, list, gradient);
          list.size = 0;
        }

        column = hn::Add(column, column_step);
        const auto wrapped = hn::Gt(column, last_column);
        column = hn::Sub(column, hn::IfThenElseZero(wrapped, hn::Set(tag, integer(columns))));
        pixel = hn::Add(hn::Add(pixel, pixel_step),
                        hn::IfThenElseZero(wrapped, hn::Set(tag, integer(2 * (shape.width - columns)))));
      }
    }
    add_patches_to_filter(shape, samples, list, gradient);
  }
}

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
