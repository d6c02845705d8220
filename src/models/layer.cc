#include "models/layer.h"

#include <algorithm>

#include "kernels/tile.h"

namespace cubimax {
namespace {

class DenseLayer final : public Layer {
 public:
  DenseLayer(const Kernels& kernels, std::string name, Index offset, Index inputs, Index outputs)
      : Layer(kernels, {std::move(name), {outputs, inputs}, offset, outputs, inputs}, inputs, outputs) {}

  void forward(const float* x, const float* in, float* out, float* choice) const override {
    fill_bias(x, out);
    add_linear(x, in, choice, out);
  }

  void add_linear(const float* x, const float* in, const float* /*choice*/, float* out) const override {
    const StridedMatrix weights{x + layout().offset, inputs(), 1};
    kernels().multiply({outputs(), inputs(), kernels().lanes(), weights, in, out, true});
  }

  void add_backward(const float* x, const float* delta, const float* /*choice*/,
                    float* in_delta) const override {
    const StridedMatrix transposed{x + layout().offset, 1, inputs()};
    kernels().multiply({inputs(), outputs(), kernels().lanes(), transposed, delta, in_delta, true});
  }

  void to_samples(const float* in, float* samples) const override {
    kernels().to_samples(1, inputs(), in, samples);
  }

  void add_weight_gradient(const float* samples, const float* delta, const float* /*choice*/, Range lanes,
                           float* gradient) const override {
    const StridedMatrix deltas{delta + lanes.begin, kernels().lanes(), 1};
    kernels().multiply({outputs(), lanes.size(), inputs(), deltas, samples + lanes.begin * inputs(),
                        gradient + layout().offset, true});
  }
};

class ConvLayer final : public Layer {
 public:
  ConvLayer(const Kernels& kernels, std::string name, Index offset, const ConvShape& shape)
      : Layer(kernels,
              {std::move(name),
               {shape.filters, shape.channels, ConvShape::kTaps, ConvShape::kTaps},
               offset,
               shape.filters,
               shape.filter_size()},
              shape.inputs(), shape.outputs()),
        shape_(shape) {}

  void forward(const float* x, const float* in, float* out, float* choice) const override {
    kernels().conv_forward(shape_, x + layout().offset, x + layout().bias_offset(), in, out, choice);
  }

  void add_linear(const float* x, const float* in, const float* choice, float* out) const override {
    kernels().conv_tangent(shape_, x + layout().offset, in, choice, out);
  }

  void add_backward(const float* x, const float* delta, const float* choice, float* in_delta) const override {
    kernels().conv_backward(shape_, x + layout().offset, delta, choice, in_delta);
  }

  void to_samples(const float* in, float* samples) const override {
    kernels().to_samples(shape_.channels, shape_.height * shape_.width, in, samples);
  }

  void add_weight_gradient(const float* samples, const float* delta, const float* choice, Range lanes,
                           float* gradient) const override {
    kernels().conv_weight_gradient(shape_, samples, delta, choice, lanes, gradient + layout().offset);
  }

 private:
  ConvShape shape_;
};

}  // namespace

void Layer::fill_bias(const float* x, float* out) const {
  const Index run = outputs_ / layout_.units * kernels_.lanes();
  for (Index unit = 0; unit < layout_.units; ++unit) {
    std::fill_n(out + unit * run, run, x[layout_.bias_offset() + unit]);
  }
}

void Layer::add_bias_gradient(const float* delta, Range lanes, float* gradient) const {
  const Index positions = outputs_ / layout_.units;
  for (Index unit = 0; unit < layout_.units; ++unit) {
    LaneValues sums;
    kernels_.lane_sum(positions, delta + unit * positions * kernels_.lanes(), sums.data());
    for (Index lane = lanes.begin; lane < lanes.end; ++lane) {
      gradient[layout_.bias_offset() + unit] += sums[lane];
    }
  }
}

std::unique_ptr<Layer> dense_layer(const Kernels& kernels, std::string name, Index offset, Index inputs,
                                   Index outputs) {
  return std::make_unique<DenseLayer>(kernels, std::move(name), offset, inputs, outputs);
}

std::unique_ptr<Layer> conv_layer(const Kernels& kernels, std::string name, Index offset,
                                  const ConvShape& shape) {
  return std::make_unique<ConvLayer>(kernels, std::move(name), offset, shape);
}

}  // namespace cubimax
