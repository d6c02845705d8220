// The convolution's gradient in its weights. Here channels fill the lanes and samples come one by one,
// which fixes the order of the sum and skips the entries that pooling and ReLU have zeroed.

#if defined(CUBIMAX_KERNELS_CONV_WEIGHTS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef CUBIMAX_KERNELS_CONV_WEIGHTS_INL_H
#undef CUBIMAX_KERNELS_CONV_WEIGHTS_INL_H
#else
#define CUBIMAX_KERNELS_CONV_WEIGHTS_INL_H
#endif

#include <algorithm>
#include <bit>
#include <cstdint>
#include <span>
#include <utility>

#include "kernels/transpose-inl.h"
#include "kernels/winograd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

constexpr Index kArea = kTaps * kTaps;

inline Index channel_blocks(const ConvShape& shape) { return (shape.channels + kLanes - 1) / kLanes; }
/// The floats of one sample as [channel block][pixel][channel], in which every load of a patch is aligned.
inline Index pixel_sample_size(const ConvShape& shape) {
  return channel_blocks(shape) * shape.height * shape.width * kLanes;
}

inline void tile_to_pixels(const ConvShape shape, const float* tile, float* samples) {
  const Index pixels = shape.height * shape.width;
  for (Index first = 0; first < shape.channels; first += kLanes) {
    const float* rows[kLanes];
    for (Index i = 0; i < kLanes; ++i)
      rows[i] = tile + std::min(first + i, shape.channels - 1) * pixels * kLanes;
    for (Index pixel = 0; pixel < pixels; ++pixel) {
      CUBIMAX_UNROLL for (Index lane = 0; lane < kLanes; lane += kBlock) {
        transpose_block(rows, pixel * kLanes + lane,
                        samples + lane * pixel_sample_size(shape) + first * pixels + pixel * kLanes,
                        pixel_sample_size(shape));
      }
    }
  }
}

/// A nonzero delta, with the place of its input patch.
struct Patch {
  float delta;
  std::uint32_t pixel;
};

/// totals[tap] += Σ delta · patch[tap], for `kCount` taps from `kFirst` on.
template <Index kFirst, Index kCount>
HWY_INLINE void add_taps(std::span<const Patch> patches, const float* pixels, Index width, float* totals) {
  Vec sums[kCount];
  CUBIMAX_UNROLL for (Index i = 0; i < kCount; ++i) sums[i] = load(totals, kFirst + i);
  for (const Patch& patch : patches) {
    const Vec delta = splat(patch.delta);
    const float* row = pixels + (patch.pixel + kFirst / kTaps * width) * kLanes;
    CUBIMAX_UNROLL for (Index tap = kFirst; tap < kFirst + kCount; ++tap) {
      if (tap > kFirst && tap % kTaps == 0) row += width * kLanes;
      sums[tap - kFirst] = hn::MulAdd(delta, load(row, tap % kTaps), sums[tap - kFirst]);
    }
  }
  CUBIMAX_UNROLL for (Index i = 0; i < kCount; ++i) store(sums[i], totals, kFirst + i);
}

/// Adds the patches to one filter, which is [channel block][tap][channel].
inline void add_patches(const ConvShape& shape, std::span<const Patch> patches, const float* samples,
                        float* filter) {
  for (Index block = 0; block < channel_blocks(shape); ++block) {
    const float* pixels = samples + block * shape.height * shape.width * kLanes;
    float* totals = filter + block * kArea * kLanes;
    if constexpr (kManyRegisters) {
      add_taps<0, kArea>(patches, pixels, shape.width, totals);
    } else {
      add_taps<0, 13>(patches, pixels, shape.width, totals);
      add_taps<13, 12>(patches, pixels, shape.width, totals);
    }
  }
}

/// Adds a few samples' part to one filter. `delta` and `choice` begin at that filter's outputs.
inline void add_to_filter(const ConvShape& shape, const float* samples, const float* delta,
                          const float* choice, Range lanes, float* filter) {
  constexpr std::size_t kCapacity = 256;
  Patch patches[kCapacity];
  std::size_t count = 0;
  const Index width = shape.width;
  const Index rows = shape.pooled_height();
  const Index columns = shape.pooled_width();
  const Index sample_pixels = pixel_sample_size(shape) / kLanes;
  const Index moves[4] = {0, 1, width, width + 1};
  samples += lanes.begin * sample_pixels * kLanes;
  for (Index lane = lanes.begin; lane < lanes.end; ++lane) {
    for (Index y = 0, i = lane; y < rows; ++y) {
      Index corner = (lane - lanes.begin) * sample_pixels + 2 * y * width;
      for (Index x = 0; x < columns; ++x, i += kLanes, corner += 2) {
        patches[count] = {delta[i],
                          static_cast<std::uint32_t>(corner + moves[static_cast<Index>(choice[i])])};
        count += (std::bit_cast<std::uint32_t>(delta[i]) << 1U) != 0 ? 1 : 0;
        if (HWY_UNLIKELY(count == kCapacity))
          add_patches(shape, {patches, std::exchange(count, 0)}, samples, filter);
      }
    }
  }
  add_patches(shape, {patches, count}, samples, filter);
}

inline Index patch_scratch_size(const ConvShape& shape) {
  return shape.filters * channel_blocks(shape) * kArea;
}

inline void convolution_weight_gradient(const ConvShape shape, float* scratch, const float* samples,
                                        const float* delta, const float* choice, Range lanes,
                                        float* gradient) {
  const auto for_each_block = [&](const auto& visit) {
    float* totals = scratch;
    for (Index filter = 0; filter < shape.filters; ++filter) {
      for (Index first = 0; first < shape.channels; first += kLanes, totals += kArea * kLanes) {
        visit(gradient + (filter * shape.channels + first) * kArea, std::min(kLanes, shape.channels - first),
              totals);
      }
    }
  };
  for_each_block([](const float* weights, Index channels, float* totals) {
    samples_to_tile(kArea, channels, weights, totals);
  });
  constexpr Index kTogether = 2;  // Their inputs stay in the first-level cache for all filters.
  for (Index lane = lanes.begin; lane < lanes.end; lane += kTogether) {
    for (Index filter = 0; filter < shape.filters; ++filter) {
      const Index first = filter * shape.windows() * kLanes;
      add_to_filter(shape, samples, delta + first, choice + first,
                    {lane, std::min(lane + kTogether, lanes.end)},
                    scratch + filter * channel_blocks(shape) * kArea * kLanes);
    }
  }
  for_each_block([](float* weights, Index channels, const float* totals) {
    float by_channel[kLanes * kArea];
    tile_to_samples(kArea, totals, by_channel);
    std::copy_n(by_channel, channels * kArea, weights);
  });
}

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
