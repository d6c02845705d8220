#include "kernels/winograd.h"

#include <algorithm>

namespace cubimax::winograd {

void pack(const ConvShape& shape, const float* weights, float* packed) {
  float* backward = packed + backward_offset(shape);
  std::fill(packed, backward, 0.0F);
  const Index rows = shape.channels * kTaps;
  for (Index f = 0; f < shape.filters; ++f) {
    for (Index row = 0; row < rows; ++row, weights += kTaps) {
      for (Index p = 0; p < kPoints; ++p) {
        float value = 0;
        for (Index kx = 0; kx < kTaps; ++kx) value += kG[p][kx] * weights[kx];
        packed[((f / kFilterBlock * kPoints + p) * rows + row) * kFilterBlock + f % kFilterBlock] = value;
        const Index pair = (p / 2 * shape.channels + row / kTaps) * shape.filters + f;
        backward[(2 * pair + p % 2) * kTaps + row % kTaps] = value;
      }
    }
  }
}

Index scratch_size(const ConvShape& shape) {
  const Index for_input_gradient = kPoints * shape.filters * kRowBlock;
  const Index for_weight_gradient = kPoints * (output_rows(shape) + shape.filters * shape.channels * kTaps);
  return strip_size(shape) + std::max(for_input_gradient, for_weight_gradient);
}

}  // namespace cubimax::winograd
