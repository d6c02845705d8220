#pragma once

#include "base/index.h"

namespace cubimax {

/// How a convolution or a pooling moves along one axis of an image.
struct WindowAxis {
  Index size = 1;
  Index stride = 1;
  Index pad_before = 0;
  Index pad_after = 0;
  Index dilation = 1;

  Index reach() const { return (size - 1) * dilation + 1; }
  /// The input position of tap k at output position i. It is padding if it lies outside the image.
  Index position(Index i, Index k) const { return i * stride - pad_before + k * dilation; }
  Index outputs(Index inputs) const { return (inputs + pad_before + pad_after - reach()) / stride + 1; }
  bool operator==(const WindowAxis&) const = default;
};

struct Window {
  WindowAxis rows;
  WindowAxis columns;

  static Window square(Index size, Index stride = 1, Index pad = 0) {
    return {{size, stride, pad, pad}, {size, stride, pad, pad}};
  }
  Index area() const { return rows.size * columns.size; }
  bool operator==(const Window&) const = default;
};

}  // namespace cubimax
