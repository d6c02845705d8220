// A convolution's input with its padding, in which every tap is a fixed step from a window's corner.

#if defined(CUBIMAX_KERNELS_PADDED_IMAGE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef CUBIMAX_KERNELS_PADDED_IMAGE_INL_H
#undef CUBIMAX_KERNELS_PADDED_IMAGE_INL_H
#else
#define CUBIMAX_KERNELS_PADDED_IMAGE_INL_H
#endif

#include <vector>

#include "kernels/blocks-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

class PaddedImage {
 public:
  static constexpr Index kSpareTaps = 8;

  explicit PaddedImage(const ConvGeometry& g)
      : g_(g),
        height_((g.output_height() - 1) * g.window.rows.stride + g.window.rows.reach()),
        width_((g.output_width() - 1) * g.window.columns.stride + g.window.columns.reach()),
        plane_(staggered(height_ * width_)),
        rows_(inside(g.window.rows, g.height, height_)),
        columns_(inside(g.window.columns, g.width, width_)) {}

  /// The features of one group's channels. The functions below work on one group.
  Index size() const { return g_.group_channels() * plane_; }

  /// The place of each weight's tap, from a window's corner, times `unit`. `kSpareTaps` zeros follow.
  std::vector<Index> taps(Index unit) const {
    const auto& [rows, columns] = g_.window;
    std::vector<Index> taps(g_.fan_in() + kSpareTaps);
    for (Index k = 0; k < g_.fan_in(); ++k) {
      const Index y = k / columns.size % rows.size * rows.dilation;
      taps[k] = unit * (k / g_.window.area() * plane_ + y * width_ + k % columns.size * columns.dilation);
    }
    return taps;
  }

  /// The place of each output's window, times `unit`.
  std::vector<Index> corners(Index unit) const {
    std::vector<Index> corners(g_.positions());
    for (Index p = 0; p < g_.positions(); ++p) {
      corners[p] = unit * (p / g_.output_width() * g_.window.rows.stride * width_ +
                           p % g_.output_width() * g_.window.columns.stride);
    }
    return corners;
  }

  /// padded = factor in, among zeros.
  HWY_NOINLINE void fill(const float* in, const float* factors, Index group, float* padded) const {
    const Vec factor = factors != nullptr ? load(factors, 0) : splat(1);
    const Index count = columns_.size();
    Index done = 0;
    for (Index c = 0; c < g_.group_channels(); ++c) {
      for (Index y = 0; y < rows_.size(); ++y) {
        const float* row = in + ((group * g_.group_channels() + c) * g_.height + y) * g_.width * kLanes;
        const Index start = c * plane_ + (rows_.begin + y) * width_ + columns_.begin;
        done = store_zeros(padded, done, start);
        for (Index x = 0; x < count; ++x) store(hn::Mul(factor, load(row, x)), padded, start + x);
        done += count;
      }
    }
    store_zeros(padded, done, size());
  }

  /// The adjoint of `fill`.
  HWY_NOINLINE void crop(const float* padded, Index group, const Outlet out) const {
    const Index width = g_.width;
    for (Index c = 0; c < g_.group_channels(); ++c) {
      for (Index y = 0; y < g_.height; ++y) {
        const Index row = ((group * g_.group_channels() + c) * g_.height + y) * width;
        const Index start = c * plane_ + (rows_.begin + y) * width_ + columns_.begin;
        const Index count = y < rows_.size() ? columns_.size() : 0;
        for (Index x = 0; x < count; ++x) emit(out, row + x, load(padded, start + x));
        for (Index x = count; x < width; ++x) emit(out, row + x, splat(0));
      }
    }
  }

 private:
  /// Where the image lies along a padded side. The last window may end before the image does.
  static Range inside(const WindowAxis& axis, Index side, Index padded) {
    return {std::min(axis.pad_before, padded), std::min(axis.pad_before + side, padded)};
  }

  static HWY_INLINE Index store_zeros(float* tile, Index begin, Index end) {
    Vec zero = splat(0);
    for (; begin < end; ++begin) {
      HWY_FENCE;  // Most gaps are too short for the call of memset that this loop would become.
      store(zero, tile, begin);
    }
    return end;
  }

  ConvGeometry g_;
  Index height_;
  Index width_;
  Index plane_;
  Range rows_;
  Range columns_;
};

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
