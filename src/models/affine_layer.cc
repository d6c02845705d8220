#include "models/layer.h"

namespace cubimax {
namespace {

/// out = w (s in + t) + b with fixed s and t, as in batch normalisation. It packs w s and w t + b.
class AffineLayer final : public Layer {
 public:
  AffineLayer(Basis basis, const GraphNode* rescale)
      : Layer(std::move(basis)),
        scale_(rescale != nullptr ? rescale->scale : std::vector(layout().units, 1.0F)),
        shift_(rescale != nullptr ? rescale->shift : std::vector(layout().units, 0.0F)) {}

  void pack(const float* parameters, float* x) const override {
    Layer::pack(parameters, x);
    for (Index unit = 0; unit < layout().units; ++unit) {
      float& weight = x[weights_offset() + unit];
      x[basis().packed_offset + unit] += weight * shift_[unit];
      weight *= scale_[unit];
    }
  }

  void arrange(OuterProducts& products, float* /*scratch*/) const override {
    const Index units = layout().units;
    const float* factors = products.factors.data();
    products.own_input.resize(units * tiles().lanes());
    float* gradients = products.own_input.data();
    kernels().sum_units(basis().outputs, factors, products.delta, products.in, gradients);
    kernels().scale_units({units, units}, scale_.data(), nullptr, gradients, {gradients});
    if (!products.with_biases) return;
    products.delta_sums.resize(products.own_input.size());
    float* sums = products.delta_sums.data();
    kernels().sum_units(basis().outputs, factors, products.delta, nullptr, sums);
    kernels().scale_units({units, units}, shift_.data(), nullptr, sums, {gradients, gradients});
  }

 private:
  void apply(const Site& /*site*/, const float* weights, const float* bias, const float* in,
             Outlet out) const override {
    kernels().scale_units(basis().outputs, weights, bias, in, out);
  }

  void apply_adjoint(const Site& site, const float* weights, const float* delta, Outlet out) const override {
    apply(site, weights, nullptr, delta, out);
  }

  void add_weight_gradient(const OuterProducts& products, Range lanes, float* weights,
                           float* /*scratch*/) const override {
    kernels().add_lanes(layout().units, products.own_input.data(), lanes, weights);
  }

  std::vector<float> scale_;
  std::vector<float> shift_;
};

}  // namespace

std::unique_ptr<Layer> affine_layer(Layer::Basis basis, const GraphNode* rescale) {
  return std::make_unique<AffineLayer>(std::move(basis), rescale);
}

}  // namespace cubimax
