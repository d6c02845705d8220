#include "models/layer.h"

namespace cubimax {
namespace {

class DenseLayer final : public Layer {
 public:
  DenseLayer(const Kernels& kernels, const Layer* before, std::string name, Index inputs, Index outputs)
      : Layer(kernels, before, {std::move(name), {outputs, inputs}, 0, outputs, inputs}, inputs, outputs) {}

  void forward(const float* x, const float* in, bool rectify, float* out, float* choice,
               float* scratch) const override {
    fill_bias(x, out);
    add_linear(x, in, choice, out, scratch);
    if (rectify) kernels().activate(Activation::relu, outputs(), out, nullptr, nullptr);
  }

  void add_linear(const float* x, const float* in, const float* /*choice*/, float* out,
                  float* /*scratch*/) const override {
    kernels().multiply({outputs(), inputs(), kernels().lanes(), {weights_in(x), inputs(), 1}, in, out, true});
  }

  void add_backward(const float* x, const float* delta, const float* /*choice*/, float* in_delta,
                    float* /*scratch*/) const override {
    const StridedMatrix transposed{weights_in(x), 1, inputs()};
    kernels().multiply({inputs(), outputs(), kernels().lanes(), transposed, delta, in_delta, true});
  }

  void add_weight_gradient(const OuterProducts& products, Range lanes, float* gradient,
                           float* /*scratch*/) const override {
    const StridedMatrix deltas{&products.delta[lanes.begin], kernels().lanes(), 1};
    kernels().multiply({outputs(), lanes.size(), inputs(), deltas, &products.samples[lanes.begin * inputs()],
                        gradient + layout().offset, true});
  }

 private:
  void fill_samples(const float* in, OuterProducts& products, float* /*scratch*/) const override {
    kernels().to_samples(inputs(), in, products.samples.data());
  }
};

}  // namespace

std::unique_ptr<Layer> dense_layer(const Kernels& kernels, const Layer* before, std::string name,
                                   Index inputs, Index outputs) {
  return std::make_unique<DenseLayer>(kernels, before, std::move(name), inputs, outputs);
}

}  // namespace cubimax
