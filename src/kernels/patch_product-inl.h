// A convolution by Winograd's method along both axes. A *patch* of 4×4 outputs then takes 36 products for 3×3
// taps in place of 144, and 25 for 2×2 in place of 64. Samples fill the lanes, so no transform shuffles.

#if defined(CUBIMAX_KERNELS_PATCH_PRODUCT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef CUBIMAX_KERNELS_PATCH_PRODUCT_INL_H
#undef CUBIMAX_KERNELS_PATCH_PRODUCT_INL_H
#else
#define CUBIMAX_KERNELS_PATCH_PRODUCT_INL_H
#endif

#include "kernels/blocks-inl.h"
#include "kernels/patch_transforms-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

/// Along one axis, position i reads the inputs from `in_origin` + i on, and gives output `out_origin` + i.
struct PatchAxis {
  Index inputs = 0;
  Index in_origin = 0;
  Index outputs = 0;
  Index out_origin = 0;
  Index positions = 0;
};

/// With a step of 2 in its input or its output, i counts double there, and each of the image's four *phases*
/// (its even or odd rows and columns) is a channel or a filter of its own.
template <class Transform, Index kInStep, Index kOutStep>
class PatchProduct {
 public:
  PatchProduct(Index channels, Index filters, const PatchAxis& rows, const PatchAxis& columns)
      : channels_(channels * kInPhases),
        filters_(filters * kOutPhases),
        rows_(rows),
        columns_(columns),
        across_((columns.positions + 3) / 4),
        patches_(across_ * ((rows.positions + 3) / 4)),
        chunk_(std::min(patches_,
                        kRun * std::max<Index>(1, kChunkFloats / (kRun * kArea * channels_ * kLanes)))),
        point_stride_(staggered((chunk_ + 1) * channels_)) {}

  /// The time that it takes, in multiply-adds. A single patch leaves half of a register block idle.
  Index cost() const {
    return std::max<Index>(2, patches_) * kArea * (channels_ * filters_ + 5 * (channels_ + filters_));
  }
  Index packed_size() const { return round_up(filters_, kPanel) * kArea * channels_; }
  Index scratch_size() const { return kArea * point_stride_ * kLanes; }

  /// packed[panel][point][channel][filter] = G w Gᵀ. The kernel of a filter and a channel starts at their
  /// entry of `kernels`. If `reversed`, its taps count from its end.
  void pack(const StridedMatrix& kernels, bool reversed, float* packed) const {
    const Index stride = channels_ * kPanel;
    for (Index first = 0; first < filters_; first += kPanel, packed += kArea * stride) {
      for (Index c = 0; c < channels_; ++c) {
        float taps[kTaps * kTaps * kPanel];
        for (Index i = 0; i < kPanel; ++i)
          read_taps(kernels, reversed, std::min(first + i, filters_ - 1), c, taps + i);
        float half[kPoints * kTaps * kPanel];
        for (Index x = 0; x < kTaps; ++x)
          spread(taps + x * kPanel, kTaps * kPanel, half + x * kPanel, kTaps * kPanel);
        for (Index y = 0; y < kPoints; ++y) {
          spread(half + y * kTaps * kPanel, kPanel, packed + y * kPoints * stride + c * kPanel, stride);
        }
      }
    }
  }

  void multiply(const float* packed, const float* bias, const float* in, const Outlet& out,
                float* points) const {
    for (Index first = 0; first < patches_;) {
      const Range chunk{first, first + chunk_ + 1 >= patches_ ? patches_ : first + chunk_};
      for_each_run<kRun>(chunk, [&](Index length, Index patch) {
        transform({patch, patch + length}, in, points + (patch - first) * channels_ * kLanes);
      });
      for (Index filter = 0; filter < filters_; filter += kPanel) {
        for_each_run<kRun>(chunk, [&](auto length, Index patch) {
          finish<decltype(length)::value>(filter, patch, packed + filter * kArea * channels_, bias,
                                          points + (patch - first) * channels_ * kLanes, out);
        });
      }
      first = chunk.end;
    }
  }

 private:
  static constexpr Index kTaps = Transform::kTaps;
  static constexpr Index kPoints = Transform::kPoints;
  static constexpr Index kArea = kPoints * kPoints;
  static constexpr Index kInPhases = kInStep * kInStep;
  static constexpr Index kOutPhases = kOutStep * kOutStep;
  /// The transformed inputs of a chunk of patches stay in the second-level cache.
  static constexpr Index kChunkFloats = 40000;

  /// A patch's corner in its plane, and a bit for each of its rows and columns that lies in the image.
  struct Place {
    Index corner;
    unsigned rows;
    unsigned columns;
  };

  template <Index kStep, Index kCount>
  static Place place_at(Index top, Index left, Index height, Index width) {
    Place place{top * width + left, 0, 0};
    for (Index i = 0; i < kCount; ++i) {
      place.rows |= (Range{0, height}.contains(top + kStep * i) ? 1U : 0U) << i;
      place.columns |= (Range{0, width}.contains(left + kStep * i) ? 1U : 0U) << i;
    }
    return place;
  }

  Place input_place(Index patch, Index phase) const {
    return place_at<kInStep, kPoints>(rows_.in_origin + patch / across_ * 4 * kInStep + phase / kInStep,
                                      columns_.in_origin + patch % across_ * 4 * kInStep + phase % kInStep,
                                      rows_.inputs, columns_.inputs);
  }

  Place output_place(Index patch, Index phase) const {
    return place_at<kOutStep, 4>(rows_.out_origin + patch / across_ * 4 * kOutStep + phase / kOutStep,
                                 columns_.out_origin + patch % across_ * 4 * kOutStep + phase % kOutStep,
                                 rows_.outputs, columns_.outputs);
  }

  static void read_taps(const StridedMatrix& kernels, bool reversed, Index filter, Index channel,
                        float* taps) {
    constexpr Index kStep = kInStep * kOutStep;
    const Index phase = filter % kOutPhases + channel % kInPhases;
    const float* kernel = kernels.data + filter / kOutPhases * kernels.row_stride +
                          channel / kInPhases * kernels.column_stride + phase / kStep * kTaps * kStep +
                          phase % kStep;
    CUBIMAX_UNROLL for (Index i = 0; i < kTaps * kTaps; ++i) {
      taps[(reversed ? kTaps * kTaps - 1 - i : i) * kPanel] =
          kernel[(i / kTaps * kTaps * kStep + i % kTaps) * kStep];
    }
  }

  /// out = G taps, for a panel of filters.
  static HWY_INLINE void spread(const float* taps, Index tap_stride, float* out, Index stride) {
    const hn::CappedTag<float, kPanel> tag;
    for (Index i = 0; i < kPanel; i += std::min(kLanes, kPanel)) {
      CUBIMAX_UNROLL for (Index point = 0; point < kPoints; ++point) {
        auto sum = hn::Zero(tag);
        CUBIMAX_UNROLL for (Index t = 0; t < kTaps; ++t) {
          const float share = Transform::kSpread[point][t];
          if (share != 0)
            sum = hn::MulAdd(hn::Set(tag, share), hn::LoadU(tag, taps + t * tap_stride + i), sum);
        }
        hn::StoreU(sum, tag, out + point * stride + i);
      }
    }
  }

  /// points[point][channel][patch] = Bᵀ d B, for a run of patches.
  HWY_NOINLINE void transform(Range run, const float* in, float* points) const {
    const Index width = columns_.inputs;
    const Index plane = rows_.inputs * width;
    const Index stride = point_stride_;
    Place places[kInPhases * kRun];
    const Index count = kInPhases * run.size();
    for (Index i = 0; i < count; ++i) places[i] = input_place(run.begin + i % run.size(), i / run.size());
    for (Index c = channels_ / kInPhases; c > 0; --c, in += plane * kLanes) {
      for (const Place place : std::span(places, count)) {
        alignas(64) float half[kArea * kLanes];
        Vec d[kPoints];
        for (Index y = 0; y < kPoints; ++y) {
          const unsigned inside = (place.rows >> y & 1U) != 0 ? place.columns : 0;
          const Index row = place.corner + y * kInStep * width;
          CUBIMAX_UNROLL for (Index x = 0; x < kPoints; ++x) {
            d[x] = HWY_LIKELY((inside >> x & 1U) != 0) ? load(in, row + x * kInStep) : splat(0);
          }
          Transform::to_points(d, half + kPoints * y * kLanes, 1);
        }
        for (Index x = 0; x < kPoints; ++x) {
          CUBIMAX_UNROLL for (Index y = 0; y < kPoints; ++y) d[y] = load(half, kPoints * y + x);
          Transform::to_points(d, points + x * stride * kLanes, kPoints * stride);
        }
        points += kLanes;
      }
    }
  }

  /// The outputs of a panel of filters in a run of patches.
  template <Index kColumns>
  HWY_NOINLINE void finish(Index filter, Index first, const float* weights, const float* bias,
                           const float* points, const Outlet& out) const {
    alignas(64) float products[kPanel * kColumns * kArea * kLanes];
    const Index channels = channels_;
    const Index stride = point_stride_ * kLanes;
    for (Index point = 0; point < kArea; ++point, weights += channels * kPanel, points += stride) {
      Vec sums[kPanel * kColumns];
      multiply_run<kColumns>(channels, weights, points, sums);
      CUBIMAX_UNROLL for (Index i = 0; i < kPanel * kColumns; ++i)
          store(sums[i], products, i * kArea + point);
    }
    emit_patches({filter, std::min(filter + kPanel, filters_)}, {first, first + kColumns}, products, bias,
                 out);
  }

  HWY_NOINLINE void emit_patches(Range filters, Range run, const float* products, const float* bias,
                                 const Outlet out) const {
    const Index width = columns_.outputs;
    const Index plane = rows_.outputs * width;
    Place places[kOutPhases][kRun];
    for (Index phase = 0; phase < kOutPhases; ++phase) {
      for (Index i = 0; i < run.size(); ++i) places[phase][i] = output_place(run.begin + i, phase);
    }
    for (Index f = filters.begin; f < filters.end; ++f) {
      const Vec shift = bias_of(bias, f / kOutPhases);
      for (const Place place : std::span(places[f % kOutPhases], run.size())) {
        alignas(64) float half[4 * kPoints * kLanes];
        Vec y[4];
        CUBIMAX_UNROLL for (Index x = 0; x < kPoints; ++x) {
          Transform::from_points(products + x * kLanes, kPoints, y);
          CUBIMAX_UNROLL for (Index i = 0; i < 4; ++i) store(y[i], half, kPoints * i + x);
        }
        for (Index row = 0; row < 4; ++row) {
          if ((place.rows >> row & 1U) == 0) continue;
          Transform::from_points(half + kPoints * row * kLanes, 1, y);
          const Index start = f / kOutPhases * plane + place.corner + row * kOutStep * width;
          CUBIMAX_UNROLL for (Index x = 0; x < 4; ++x) {
            if (HWY_LIKELY((place.columns >> x & 1U) != 0))
              emit(out, start + x * kOutStep, hn::Add(y[x], shift));
          }
        }
        products += kArea * kLanes;
      }
    }
  }

  Index channels_;
  Index filters_;
  PatchAxis rows_;
  PatchAxis columns_;
  Index across_;
  Index patches_;
  Index chunk_;
  Index point_stride_;
};

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
