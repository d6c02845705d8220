#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "base/index.h"

// A *tile* holds one sample in each SIMD lane: a tile of n features is an aligned array [n][lanes].
// No kernel mixes lanes, except the sums over samples, which add one sample after another. A sample's
// results therefore don't depend on its lane or its neighbours, and a sum doesn't depend on where tiles end.

namespace cubimax {

enum class Elementary { exp, expm1, log1p };

/// A 5×5 convolution without padding, followed by 2×2 max-pooling, which drops an odd last row or column.
/// Weights are [filters][channels][5][5]. A *choice* is a pooling window's winner, 2·row + column.
struct ConvShape {
  static constexpr Index kTaps = 5;
  Index channels = 0;
  Index height = 0;
  Index width = 0;
  Index filters = 0;

  Index pooled_height() const { return (height - kTaps + 1) / 2; }
  Index pooled_width() const { return (width - kTaps + 1) / 2; }
  Index windows() const { return pooled_height() * pooled_width(); }
  Index inputs() const { return channels * height * width; }
  Index outputs() const { return filters * windows(); }
  Index filter_size() const { return channels * kTaps * kTaps; }
};

/// A convolution with its weights, as `conv_pack` leaves them, and a tile of `conv_scratch_size` features.
struct Convolution {
  ConvShape shape;
  const float* packed = nullptr;
  float* scratch = nullptr;
};

/// A read-only matrix with free strides, so that a transpose costs nothing.
struct StridedMatrix {
  const float* data = nullptr;
  Index row_stride = 0;
  Index column_stride = 1;
};

/// C (rows × columns) = A (rows × depth) · B (depth × columns). B and C are row-major, with no gaps.
struct MatrixProduct {
  Index rows = 0;
  Index depth = 0;
  Index columns = 0;
  StridedMatrix a;
  const float* b = nullptr;
  float* c = nullptr;
  bool accumulate = false;  ///< Add to C, in order of depth.
};

/// The layer arithmetic of one instruction set.
class Kernels {
 public:
  static constexpr Index kMaxLanes = 16;

  virtual ~Kernels() = default;
  virtual std::string name() const = 0;
  virtual Index lanes() const = 0;

  virtual Index conv_packed_size(const ConvShape& shape) const = 0;
  virtual Index conv_scratch_size(const ConvShape& shape) const = 0;
  /// Does, once for all tiles, what depends on the weights alone.
  virtual void conv_pack(const ConvShape& shape, const float* weights, float* packed) const = 0;
  /// out = max(pool(conv(weights, in)) + bias, floor). Rounding decides between equal entries of a window.
  virtual void conv_forward(const Convolution& conv, const float* bias, float floor, const float* in,
                            float* out, float* choice) const = 0;
  /// out += conv(weights, in) at the chosen entries.
  virtual void conv_tangent(const Convolution& conv, const float* in, const float* choice,
                            float* out) const = 0;
  /// in_delta += the adjoint of `conv_tangent` in `in`, applied to delta.
  virtual void conv_backward(const Convolution& conv, const float* delta, const float* choice,
                             float* in_delta) const = 0;
  /// gradients = its adjoint in the weights, as a tile with each lane's own.
  virtual void conv_lane_gradients(const ConvShape& shape, float* scratch, const float* in,
                                   const float* delta, const float* choice, float* gradients) const = 0;
  /// Rearranges an input tile for `conv_weight_gradient`, in `conv_sample_size` floats for each lane.
  virtual Index conv_sample_size(const ConvShape& shape) const = 0;
  virtual void conv_to_samples(const ConvShape& shape, const float* in, float* samples) const = 0;
  /// gradient += the sum of `conv_lane_gradients` over the given lanes.
  virtual void conv_weight_gradient(const ConvShape& shape, float* scratch, const float* samples,
                                    const float* delta, const float* choice, Range lanes,
                                    float* gradient) const = 0;

  /// The metric's rotations.
  virtual void multiply(const MatrixProduct& product) const = 0;
  /// [count][features] as a tile. The last sample fills the other lanes.
  virtual void to_tile(Index features, Index count, const float* samples, float* tile) const = 0;

  /// Softmax cross-entropy, with one label per lane: p, the loss, and delta = p − e_label.
  virtual void cross_entropy(Index classes, const float* logits, const float* labels, float* probabilities,
                             float* loss, float* delta) const = 0;
  /// In place, tangent = (diag p − p pᵀ) tangent.
  virtual void cross_entropy_curvature(Index classes, const float* probabilities, float* tangent) const = 0;

  /// In place, on float64 values that need not be a tile. An exponent is from −700 to 700, and the argument
  /// of log1p is finite and at least 0.
  virtual void apply(Elementary function, std::span<double> values) const = 0;

  /// out[lane] = the dot product of a and b in that lane.
  virtual void lane_dot(Index features, const float* a, const float* b, float* out) const = 0;
  /// out = alpha[lane] a + beta[lane] b. `out` may be either of them.
  virtual void lane_combine(Index features, const float* alpha, const float* a, const float* beta,
                            const float* b, float* out) const = 0;
};

/// The instruction sets that this build and this processor share, best first.
std::vector<std::string> instruction_sets();

/// The kernels of one of `instruction_sets()`.
std::unique_ptr<Kernels> simd_kernels(const std::string& instruction_set);

/// The kernels of the instruction set that $CUBIMAX_SIMD names, or else of the best one.
std::unique_ptr<Kernels> simd_kernels();

/// The plain twins: the same contract in scalar loops, which tests hold the SIMD kernels to.
std::unique_ptr<Kernels> plain_kernels(Index lanes);

}  // namespace cubimax
