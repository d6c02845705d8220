// Any convolution, as a matrix product that finds its windows through tables of places.

#if defined(CUBIMAX_KERNELS_DIRECT_CONVOLUTION_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef CUBIMAX_KERNELS_DIRECT_CONVOLUTION_INL_H
#undef CUBIMAX_KERNELS_DIRECT_CONVOLUTION_INL_H
#else
#define CUBIMAX_KERNELS_DIRECT_CONVOLUTION_INL_H
#endif

#include "kernels/direct_gradient-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

/// Each group's weights are packed as [panel of filters][tap][filter], and as [panel of taps][filter][tap].
class DirectConvolution final : public LinearKernel {
 public:
  explicit DirectConvolution(const ConvGeometry& g)
      : g_(g),
        image_(g),
        gradient_(g),
        taps_(image_.taps(kLanes)),
        corners_(image_.corners(kLanes)),
        panel_(g.group_filters() < kPanel - 1 ? 1 : kPanel),
        forward_size_(round_up(g.group_filters(), panel_) * g.fan_in()),
        group_size_(forward_size_ + round_up(g.fan_in(), kPanel) * g.group_filters()) {}

  Index packed_size() const override { return g_.groups * group_size_; }
  Index scratch_size() const override {
    return std::max((image_.size() + g_.group_filters() * kRun) * kLanes, gradient_.scratch_size());
  }

  void pack(const float* weights, float* packed) const override {
    const Index filters = g_.group_filters();
    for (Index group = 0; group < g_.groups; ++group, weights += filters * g_.fan_in()) {
      packed = pack_panels({weights, g_.fan_in(), 1}, filters, g_.fan_in(), panel_, packed);
      packed = pack_panels({weights, 1, g_.fan_in()}, g_.fan_in(), filters, kPanel, packed);
    }
  }

  void apply(const float* packed, const float* bias, const float* in, Outlet out,
             float* scratch) const override {
    const Index positions = g_.positions();
    const Index filters = g_.group_filters();
    for (Index group = 0; group < g_.groups; ++group, packed += group_size_) {
      image_.fill(in, nullptr, group, scratch);
      const Range own{group * filters, (group + 1) * filters};
      if (panel_ == 1) {
        for_each_run<8>({0, positions}, [&](auto length, Index first) {
          gather<1, decltype(length)::value>(own, first, packed, bias, scratch, out);
        });
      } else {
        for_each_run<kRun>({0, positions}, [&](auto length, Index first) {
          gather<kPanel, decltype(length)::value>(own, first, packed, bias, scratch, out);
        });
      }
    }
  }

  void apply_adjoint(const float* packed, const float* delta, Outlet out, float* scratch) const override {
    for (Index group = 0; group < g_.groups; ++group, packed += group_size_) {
      std::fill_n(scratch, image_.size() * kLanes, 0.0F);
      for_each_run<kRun>({0, g_.positions()}, [&](auto length, Index first) {
        scatter<decltype(length)::value>(first, packed + forward_size_, delta, scratch);
      });
      image_.crop(scratch, group, out);
      delta += g_.group_filters() * g_.positions() * kLanes;
    }
  }

  void add_gradient(const float* in, const float* delta, const float* factors, Range lanes, float* gradient,
                    float* scratch) const override {
    gradient_.add(in, delta, factors, lanes, gradient, scratch);
  }

 private:
  /// The outputs of some filters at a run of positions.
  template <Index kRows, Index kColumns>
  HWY_NOINLINE void gather(Range filters, Index first, const float* weights, const float* bias,
                           const float* padded, const Outlet out) const {
    const Index positions = std::ssize(corners_);
    const Index* const end = taps_.data() + std::ssize(taps_) - PaddedImage::kSpareTaps;
    const float* windows[kColumns];
    CUBIMAX_UNROLL for (Index i = 0; i < kColumns; ++i) windows[i] = padded + corners_[first + i];
    for (Index f = filters.begin; f < filters.end; f += kRows) {
      Vec sums[kRows * kColumns];
      CUBIMAX_UNROLL for (Index i = 0; i < kRows * kColumns; ++i) {
        sums[i] = bias_of(bias, std::min(f + i / kColumns, filters.end - 1));
      }
      for (const Index* tap = taps_.data(); tap != end; ++tap, weights += kRows) {
        Vec vectors[kColumns];
        CUBIMAX_UNROLL for (Index i = 0; i < kColumns; ++i) vectors[i] = load(windows[i] + *tap, 0);
        add_outer(weights, vectors, sums);
      }
      CUBIMAX_UNROLL for (Index i = 0; i < kRows * kColumns; ++i) {
        const Index filter = f + i / kColumns;
        if (filter < filters.end) emit(out, filter * positions + first + i % kColumns, sums[i]);
      }
    }
  }

  /// Adds what a run of positions gives to their windows, so that no stride makes it multiply zeros.
  template <Index kColumns>
  HWY_NOINLINE void scatter(Index first, const float* weights, const float* delta, float* padded) const {
    const Index positions = std::ssize(corners_);
    const Index filters = g_.group_filters();
    const Index* const end = taps_.data() + std::ssize(taps_) - PaddedImage::kSpareTaps;
    float* const run = padded + image_.size() * kLanes;
    for (Index f = 0; f < filters; ++f) {
      CUBIMAX_UNROLL for (Index i = 0; i < kColumns; ++i) {
        store(load(delta, f * positions + first + i), run, f * kColumns + i);
      }
    }
    float* windows[kColumns];
    CUBIMAX_UNROLL for (Index i = 0; i < kColumns; ++i) windows[i] = padded + corners_[first + i];
    for (const Index* tap = taps_.data(); tap < end; tap += kPanel, weights += filters * kPanel) {
      Vec sums[kPanel * kColumns];
      multiply_run<kColumns>(filters, weights, run, sums);
      CUBIMAX_UNROLL for (Index i = 0; i < kPanel * kColumns; ++i) {
        float* place = windows[i % kColumns] + tap[i / kColumns];
        store(hn::Add(load(place, 0), sums[i]), place, 0);
      }
    }
  }

  ConvGeometry g_;
  PaddedImage image_;
  DirectGradient gradient_;
  std::vector<Index> taps_;
  std::vector<Index> corners_;
  Index panel_;
  Index forward_size_;
  Index group_size_;
};

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
