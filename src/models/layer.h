#pragma once

#include <memory>
#include <string>
#include <vector>

#include "kernels/kernels.h"

namespace cubimax {

/// Where a layer's parameters lie in x: the weights as [units][fan_in], then the biases.
struct LayerLayout {
  std::string name;
  std::vector<Index> weight_shape;  ///< As in PyTorch.
  Index offset = 0;
  Index units = 0;
  Index fan_in = 0;

  Index bias_offset() const { return offset + units * fan_in; }
  Index end() const { return bias_offset() + units; }
};

/// What comes before an activation: a dense layer, or a convolution with its pooling. Once the pooling's
/// choices are fixed, both are bilinear in weights and input, so these passes also make up the second-order
/// ones. `x` and `gradient` point to the start of all the network's parameters.
class Layer {
 public:
  virtual ~Layer() = default;

  const LayerLayout& layout() const { return layout_; }
  Index inputs() const { return inputs_; }
  Index outputs() const { return outputs_; }

  /// out = W in + b, and the pooling's choices.
  virtual void forward(const float* x, const float* in, float* out, float* choice) const = 0;
  /// out += W in.
  virtual void add_linear(const float* x, const float* in, const float* choice, float* out) const = 0;
  /// in_delta += Wᵀ delta.
  virtual void add_backward(const float* x, const float* delta, const float* choice,
                            float* in_delta) const = 0;
  /// Rearranges an input tile for `add_weight_gradient`.
  virtual void to_samples(const float* in, float* samples) const = 0;
  /// gradient's W += delta inᵀ, over the given lanes.
  virtual void add_weight_gradient(const float* samples, const float* delta, const float* choice, Range lanes,
                                   float* gradient) const = 0;

  /// out = b.
  void fill_bias(const float* x, float* out) const;
  /// gradient's b += delta, over the given lanes.
  void add_bias_gradient(const float* delta, Range lanes, float* gradient) const;

 protected:
  Layer(const Kernels& kernels, LayerLayout layout, Index inputs, Index outputs)
      : kernels_(kernels), layout_(std::move(layout)), inputs_(inputs), outputs_(outputs) {}
  const Kernels& kernels() const { return kernels_; }

 private:
  const Kernels& kernels_;
  LayerLayout layout_;
  Index inputs_;
  Index outputs_;
};

std::unique_ptr<Layer> dense_layer(const Kernels& kernels, std::string name, Index offset, Index inputs,
                                   Index outputs);
std::unique_ptr<Layer> conv_layer(const Kernels& kernels, std::string name, Index offset,
                                  const ConvShape& shape);

}  // namespace cubimax
