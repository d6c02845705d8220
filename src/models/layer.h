#pragma once

#include <memory>
#include <string>
#include <vector>

#include "io/shard.h"
#include "kernels/tile.h"
#include "models/graph.h"

namespace cubimax {

/// A tile's products delta inᵀ, arranged so that any run of its lanes can be summed. The layer decides how.
struct OuterProducts {
  Tile samples;
  Tile delta;
  Tile lane_sums;
  const float* choice = nullptr;
};

/// What comes before an activation: a dense layer, or a convolution with its pooling. Once the pooling's
/// choices are fixed, both are bilinear in weights and input, so these passes also make up the second-order
/// ones. `x` points to all the network's packed parameters, and `gradient` to all its plain ones. A layer
/// never changes: the caller lends it `scratch`, of `scratch_size` floats, for one call at a time.
class Layer {
 public:
  virtual ~Layer() = default;

  const LayerLayout& layout() const { return layout_; }
  Index inputs() const { return inputs_; }
  Index outputs() const { return outputs_; }
  virtual Index scratch_size() const { return 0; }

  /// The layer's packed parameters begin with its biases.
  Index packed_end() const { return packed_offset_ + layout_.units + packed_weights(); }
  void pack(const float* parameters, float* x) const;

  /// As the first layer: takes `in` from one to `lanes` rows. `samples` has the size of a dense `in`.
  virtual void load(const Shard& shard, std::span<const Index> rows, Tile& samples, Tile& in) const;

  /// out = W in + b, through ReLU if `rectify` is set, and the pooling's choices.
  virtual void forward(const float* x, const float* in, bool rectify, float* out, float* choice,
                       float* scratch) const = 0;
  /// out += W in.
  virtual void add_linear(const float* x, const float* in, const float* choice, float* out,
                          float* scratch) const = 0;
  /// in_delta += Wᵀ delta.
  virtual void add_backward(const float* x, const float* delta, const float* choice, float* in_delta,
                            float* scratch) const = 0;
  /// out = b.
  void fill_bias(const float* x, float* out) const;

  OuterProducts make_products() const;
  /// Prepares the sums of delta inᵀ and delta, with each lane times its factor. `choice` must outlive them.
  void arrange(const float* in, const float* delta, const float* choice, const LaneValues& factors,
               OuterProducts& products, float* scratch) const;
  /// gradient's W += delta inᵀ, over the given lanes.
  virtual void add_weight_gradient(const OuterProducts& products, Range lanes, float* gradient,
                                   float* scratch) const = 0;
  /// gradient's b += delta, over the given lanes.
  void add_bias_gradient(const OuterProducts& products, Range lanes, float* gradient) const;

 protected:
  /// `before` is the layer whose parameters come before this one's, if any.
  Layer(const Kernels& kernels, const Layer* before, LayerLayout layout, Index inputs, Index outputs);
  const Kernels& kernels() const { return kernels_; }
  const float* bias_in(const float* x) const { return x + packed_offset_; }
  const float* weights_in(const float* x) const { return bias_in(x) + layout_.units; }

 private:
  /// By default the weights are packed as they are.
  virtual Index packed_weights() const { return layout_.units * layout_.fan_in; }
  virtual void pack_weights(const float* weights, float* packed) const {
    std::copy_n(weights, packed_weights(), packed);
  }
  /// The features of `OuterProducts::samples`, and how they follow from the input and the other members.
  virtual Index sample_size() const { return inputs_; }
  virtual void fill_samples(const float* in, OuterProducts& products, float* scratch) const = 0;

  const Kernels& kernels_;
  LayerLayout layout_;
  Index packed_offset_;
  Index inputs_;
  Index outputs_;
};

std::unique_ptr<Layer> dense_layer(const Kernels& kernels, const Layer* before, std::string name,
                                   Index inputs, Index outputs);
/// A first layer on sparse rows, whose work follows their nonzeros. It has no derivative in its input.
std::unique_ptr<Layer> sparse_layer(const Kernels& kernels, std::string name, Index inputs, Index outputs);
std::unique_ptr<Layer> conv_layer(const Kernels& kernels, const Layer* before, std::string name,
                                  const ConvShape& shape);

}  // namespace cubimax
