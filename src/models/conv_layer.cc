#include <limits>

#include "models/layer.h"

namespace cubimax {
namespace {

class ConvLayer final : public Layer {
 public:
  ConvLayer(const Kernels& kernels, const Layer* before, std::string name, const ConvShape& shape)
      : Layer(kernels, before,
              {std::move(name),
               {shape.filters, shape.channels, ConvShape::kTaps, ConvShape::kTaps},
               0,
               shape.filters,
               shape.filter_size()},
              shape.inputs(), shape.outputs()),
        shape_(shape) {}

  Index scratch_size() const override {
    return kernel_scratch() + (by_lane() ? weight_count() * kernels().lanes() : 0);
  }

  void forward(const float* x, const float* in, bool rectify, float* out, float* choice,
               float* scratch) const override {
    const float floor = rectify ? 0 : -std::numeric_limits<float>::infinity();
    kernels().conv_forward(with(x, scratch), bias_in(x), floor, in, out, choice);
  }

  void add_linear(const float* x, const float* in, const float* choice, float* out,
                  float* scratch) const override {
    kernels().conv_tangent(with(x, scratch), in, choice, out);
  }

  void add_backward(const float* x, const float* delta, const float* choice, float* in_delta,
                    float* scratch) const override {
    kernels().conv_backward(with(x, scratch), delta, choice, in_delta);
  }

  void add_weight_gradient(const OuterProducts& products, Range lanes, float* gradient,
                           float* scratch) const override {
    gradient += layout().offset;
    if (by_lane()) {
      const float one = 1;
      kernels().multiply({1,
                          lanes.size(),
                          weight_count(),
                          {&one, 0, 0},
                          &products.samples[lanes.begin * weight_count()],
                          gradient,
                          true});
    } else {
      kernels().conv_weight_gradient(shape_, scratch, products.samples.data(), products.delta.data(),
                                     products.choice, lanes, gradient);
    }
  }

 private:
  /// Whether each lane forms its own gradient, because the channels are too few to fill a vector.
  bool by_lane() const { return shape_.channels <= 3; }
  Index weight_count() const { return shape_.filters * shape_.filter_size(); }
  Index kernel_scratch() const { return kernels().conv_scratch_size(shape_) * kernels().lanes(); }
  Convolution with(const float* x, float* scratch) const { return {shape_, weights_in(x), scratch}; }

  Index packed_weights() const override { return kernels().conv_packed_size(shape_); }
  void pack_weights(const float* weights, float* packed) const override {
    kernels().conv_pack(shape_, weights, packed);
  }

  Index sample_size() const override {
    return by_lane() ? weight_count() : kernels().conv_sample_size(shape_);
  }

  void fill_samples(const float* in, OuterProducts& products, float* scratch) const override {
    if (by_lane()) {
      kernels().conv_lane_gradients(shape_, scratch, in, products.delta.data(), products.choice,
                                    scratch + kernel_scratch());
      kernels().to_samples(weight_count(), scratch + kernel_scratch(), products.samples.data());
    } else {
      kernels().conv_to_samples(shape_, in, products.samples.data());
    }
  }

  ConvShape shape_;
};

}  // namespace

std::unique_ptr<Layer> conv_layer(const Kernels& kernels, const Layer* before, std::string name,
                                  const ConvShape& shape) {
  return std::make_unique<ConvLayer>(kernels, before, std::move(name), shape);
}

}  // namespace cubimax
