#pragma once

#include "kernels/kernels.h"

// Winograd's F(4, 5) along image rows: four neighbouring outputs of five taps take 8 products, not 20. With
// the points 0, ±1, ±2, ±½ and ∞, they are Aᵀ ((G w) ∘ (Bᵀ d)) for the taps w and eight inputs d. Filter rows
// and channels are summed directly, between Bᵀ and Aᵀ. A *strip* is four output columns, in all rows.

namespace cubimax::winograd {

constexpr Index kTaps = ConvShape::kTaps;
constexpr Index kPoints = 8;
/// The forward pass takes this many filters at once. The last block is filled up with zeros.
constexpr Index kFilterBlock = 5;
/// The most output rows that a pass takes at once.
constexpr Index kRowBlock = 4;

constexpr float kG[kPoints][kTaps] = {{1, 0, 0, 0, 0},
                                      {-2.0F / 9, -2.0F / 9, -2.0F / 9, -2.0F / 9, -2.0F / 9},
                                      {-2.0F / 9, 2.0F / 9, -2.0F / 9, 2.0F / 9, -2.0F / 9},
                                      {1.0F / 90, 2.0F / 90, 4.0F / 90, 8.0F / 90, 16.0F / 90},
                                      {1.0F / 90, -2.0F / 90, 4.0F / 90, -8.0F / 90, 16.0F / 90},
                                      {32.0F / 45, 16.0F / 45, 8.0F / 45, 4.0F / 45, 2.0F / 45},
                                      {32.0F / 45, -16.0F / 45, 8.0F / 45, -4.0F / 45, 2.0F / 45},
                                      {0, 0, 0, 0, 1}};

inline Index strips(const ConvShape& shape) { return (shape.pooled_width() + 1) / 2; }
inline Index output_rows(const ConvShape& shape) { return 2 * shape.pooled_height(); }
inline Index input_rows(const ConvShape& shape) { return output_rows(shape) + kTaps - 1; }
/// The features of one strip's transformed input, which is [point][channel][row].
inline Index strip_size(const ConvShape& shape) { return kPoints * shape.channels * input_rows(shape); }

/// Packed weights hold G w twice, in the order of use: for the forward pass as
/// [filter block][point][channel][ky][filter], then for the backward one as [point
/// pair][channel][filter][2][ky].
inline Index backward_offset(const ConvShape& shape) {
  return (shape.filters + kFilterBlock - 1) / kFilterBlock * kFilterBlock * kPoints * shape.channels * kTaps;
}
inline Index packed_size(const ConvShape& shape) {
  return backward_offset(shape) + shape.filters * kPoints * shape.channels * kTaps;
}
void pack(const ConvShape& shape, const float* weights, float* packed);

/// The features of scratch space that the neediest pass takes.
Index scratch_size(const ConvShape& shape);

}  // namespace cubimax::winograd
