// Any convolution's gradient in its weights.

#if defined(CUBIMAX_KERNELS_DIRECT_GRADIENT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef CUBIMAX_KERNELS_DIRECT_GRADIENT_INL_H
#undef CUBIMAX_KERNELS_DIRECT_GRADIENT_INL_H
#else
#define CUBIMAX_KERNELS_DIRECT_GRADIENT_INL_H
#endif

#include "kernels/padded_image-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

/// Filters fill the lanes and samples come one by one, which fixes the order of the sum, and spends nothing
/// on the samples that aren't asked for. Groups with too few filters for that keep a sample in each lane.
class DirectGradient {
 public:
  explicit DirectGradient(const ConvGeometry& g)
      : g_(g),
        image_(g),
        by_lane_(g.group_filters() < kLanes),
        taps_(image_.taps(by_lane_ ? kLanes : 1)),
        corners_(image_.corners(by_lane_ ? kLanes : 1)) {}

  Index scratch_size() const {
    const Index by_sample =
        image_.size() + kVectors * (kLanes * g_.positions() + std::ssize(taps_)) + g_.fan_in();
    return (image_.size() + (by_lane_ ? std::ssize(taps_) : by_sample)) * kLanes;
  }

  void add(const float* in, const float* delta, const float* factors, Range lanes, float* gradient,
           float* scratch) const {
    float* const rest = scratch + image_.size() * kLanes;
    for (Index group = 0; group < g_.groups; ++group) {
      image_.fill(in, factors, group, scratch);
      if (!by_lane_) tile_to_samples(image_.size(), scratch, rest);
      for (Index f = group * g_.group_filters(), end = f + g_.group_filters(); f < end;) {
        const Index count = by_lane_ ? 1 : std::min(kVectors * kLanes, end - f);
        const float* deltas = delta + f * g_.positions() * kLanes;
        float* filters = gradient + f * g_.fan_in();
        if (by_lane_) {
          add_filter(scratch, deltas, lanes, filters, rest);
        } else if (count > kLanes) {
          add_filters<6, kVectors>(rest, deltas, count, lanes, filters, rest + image_.size() * kLanes);
        } else {
          add_filters<8, 1>(rest, deltas, count, lanes, filters, rest + image_.size() * kLanes);
        }
        f += count;
      }
    }
  }

 private:
  static constexpr Index kVectors = 2;
  /// The totals of so many taps stay near the first-level cache.
  static constexpr Index kMostTaps = 288;
  /// The deltas of so many positions stay in the first-level cache.
  static constexpr Index kStretch = 4096 / (kVectors * kLanes);

  template <Index kTaps>
  HWY_NOINLINE void correlate_lanes(Index first, const float* padded, const float* delta, float* out) const {
    Vec sums[kTaps];
    clear(sums);
    const float* taps[kTaps];
    CUBIMAX_UNROLL for (Index i = 0; i < kTaps; ++i) taps[i] = padded + taps_[first + i];
    for (const Index corner : corners_) {
      CUBIMAX_UNROLL for (Index i = 0; i < kTaps; ++i) {
        sums[i] = hn::MulAdd(load(delta, 0), load(taps[i] + corner, 0), sums[i]);
      }
      delta += kLanes;
    }
    CUBIMAX_UNROLL for (Index i = 0; i < kTaps; ++i) store(sums[i], out, first + i);
  }

  void add_filter(const float* padded, const float* delta, Range lanes, float* filter, float* sums) const {
    for (Index k = 0; k < g_.fan_in(); k += 9) correlate_lanes<9>(k, padded, delta, sums);
    add_tile_lanes(g_.fan_in(), sums, lanes, filter);
  }

  /// totals[vector][tap] += Σ sample[corner + tap] deltas[position][vector], over some positions.
  template <Index kTaps, Index kWide>
  HWY_NOINLINE void correlate_sample(Index first, Range positions, const float* sample, const float* deltas,
                                     float* totals) const {
    Vec sums[kTaps * kWide];
    clear(sums);
    const float* taps[kTaps];
    CUBIMAX_UNROLL for (Index i = 0; i < kTaps; ++i) taps[i] = sample + taps_[first + i];
    deltas += positions.begin * kWide * kLanes;
    const Index* const end = corners_.data() + positions.end;
    for (const Index* corner = corners_.data() + positions.begin; corner != end; ++corner) {
      CUBIMAX_UNROLL for (Index i = 0; i < kTaps * kWide; ++i) {
        sums[i] = hn::MulAdd(splat(taps[i / kWide][*corner]), load(deltas, i % kWide), sums[i]);
      }
      deltas += kWide * kLanes;
    }
    const Index stride = std::ssize(taps_);
    CUBIMAX_UNROLL for (Index i = 0; i < kTaps * kWide; ++i) {
      const Index at = i % kWide * stride + first + i / kWide;
      store(hn::Add(load(totals, at), sums[i]), totals, at);
    }
  }

  template <Index kTaps, Index kWide>
  void add_filters(const float* samples, const float* delta, Index count, Range lanes, float* filters,
                   float* scratch) const {
    const Index positions = g_.positions();
    const Index fan_in = g_.fan_in();
    const Index sample_deltas = positions * kWide * kLanes;
    float* const deltas = scratch;  // [sample][position][filter]
    float* const totals = deltas + kLanes * sample_deltas;
    float* const spare = totals + kWide * std::ssize(taps_) * kLanes;
    std::fill(totals, spare, 0.0F);
    for (Index v = 0; v < kWide; ++v) {
      const float* rows[kLanes];
      for (Index i = 0; i < kLanes; ++i)
        rows[i] = delta + std::min(v * kLanes + i, count - 1) * positions * kLanes;
      for (Index lane = lanes.begin / kBlock * kBlock; lane < lanes.end; lane += kBlock) {
        for (Index p = 0; p < positions; ++p) {
          transpose_block(rows, p * kLanes + lane, deltas + lane * sample_deltas + (p * kWide + v) * kLanes,
                          sample_deltas);
        }
      }
      samples_to_tile(fan_in, std::min(kLanes, count - v * kLanes), filters + v * kLanes * fan_in,
                      totals + v * std::ssize(taps_) * kLanes);
    }
    for_each_part(fan_in, kMostTaps, kTaps, [&](Range taps) {
      for (Index lane = lanes.begin; lane < lanes.end; ++lane) {
        for_each_part(positions, kStretch, 1, [&](Range stretch) {
          for (Index k = taps.begin; k < taps.end; k += kTaps) {
            correlate_sample<kTaps, kWide>(k, stretch, samples + lane * image_.size(),
                                           deltas + lane * sample_deltas, totals);
          }
        });
      }
    });
    for (Index v = 0; v < kWide; ++v) {
      tile_to_samples(fan_in, totals + v * std::ssize(taps_) * kLanes, spare);
      std::copy_n(spare, std::min(kLanes, count - v * kLanes) * fan_in, filters + v * kLanes * fan_in);
    }
  }

  ConvGeometry g_;
  PaddedImage image_;
  bool by_lane_;
  std::vector<Index> taps_;
  std::vector<Index> corners_;
};

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
