#pragma once

#include <memory>
#include <string>
#include <vector>

#include "base/index.h"

// A *tile* holds one sample in each SIMD lane: a tile of n features is an aligned array [n][lanes].
// No kernel mixes lanes, except the sums over samples, which add one sample after another. A sample's
// results therefore don't depend on its lane or its neighbours, and a sum doesn't depend on where tiles end.

namespace cubimax {

enum class Activation { relu, elu, softplus };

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
  /// `conv_weight_gradient` reads, and ignores, up to this many floats past its last sample.
  static constexpr Index kOverread = kMaxLanes;

  virtual ~Kernels() = default;
  virtual std::string name() const = 0;
  virtual Index lanes() const = 0;

  /// out = pool(conv(weights, in)) + bias. The first of equal entries wins its window, as in PyTorch.
  virtual void conv_forward(const ConvShape& shape, const float* weights, const float* bias, const float* in,
                            float* out, float* choice) const = 0;
  /// out += conv(weights, in) at the chosen entries.
  virtual void conv_tangent(const ConvShape& shape, const float* weights, const float* in,
                            const float* choice, float* out) const = 0;
  /// in_delta += the adjoint of `conv_tangent` in `in`, applied to delta.
  virtual void conv_backward(const ConvShape& shape, const float* weights, const float* delta,
                             const float* choice, float* in_delta) const = 0;
  /// gradient += its adjoint in `weights`, for the given lanes. `samples` is [lane][height][width][channels].
  virtual void conv_weight_gradient(const ConvShape& shape, const float* samples, const float* delta,
                                    const float* choice, Range lanes, float* gradient) const = 0;

  /// Every pass of a dense layer, and the metric's rotations.
  virtual void multiply(const MatrixProduct& product) const = 0;
  /// A tile [channels][pixels][lanes] as [lanes][pixels][channels].
  virtual void to_samples(Index channels, Index pixels, const float* tile, float* samples) const = 0;
  /// [lanes][features] as a tile.
  virtual void to_tile(Index features, const float* samples, float* tile) const = 0;

  /// In place, values = σ(values), with slope = σ′ and bend = σ″. ReLU leaves `bend` alone.
  virtual void activate(Activation kind, Index features, float* values, float* slope, float* bend) const = 0;
  /// out = a ∘ b. `out` may be either of them.
  virtual void product(Index features, const float* a, const float* b, float* out) const = 0;
  /// out += a ∘ b.
  virtual void add_product(Index features, const float* a, const float* b, float* out) const = 0;

  /// Softmax cross-entropy, with one label per lane: p, the loss, and delta = p − e_label.
  virtual void cross_entropy(Index classes, const float* logits, const float* labels, float* probabilities,
                             float* loss, float* delta) const = 0;
  /// In place, tangent = (diag p − p pᵀ) tangent.
  virtual void cross_entropy_curvature(Index classes, const float* probabilities, float* tangent) const = 0;

  /// out[lane] = the sum of a in that lane.
  virtual void lane_sum(Index features, const float* a, float* out) const = 0;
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
