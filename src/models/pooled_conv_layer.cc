#include "models/layer.h"

namespace cubimax {
namespace {

/// Its state is the pooling's choices.
class PooledConvLayer final : public Layer {
 public:
  PooledConvLayer(Basis basis, const ConvShape& shape) : Layer(std::move(basis)), shape_(shape) {}

  Fusion fusion() const override { return Fusion::floor; }
  Index state_size() const override { return shape_.outputs(); }
  Index scratch_size() const override { return tiles().conv_scratch_size(shape_) * tiles().lanes(); }

  void forward(const Site& site, Outlet out, float* state) const override {
    tiles().conv_forward({shape_, weights_in(site.x), site.scratch}, bias_in(site.x), out.floor, site.in[0],
                         out.data, state);
  }

  void arrange(OuterProducts& products, float* scratch) const override {
    Layer::arrange(products, scratch);
    Tile& delta = products.own_delta;
    Tile& samples = products.own_input;
    delta.resize(shape_.outputs() * tiles().lanes());
    samples.resize((by_lane() ? weight_count() : tiles().conv_sample_size(shape_)) * tiles().lanes());
    tiles().lane_combine(shape_.outputs(), products.factors.data(), products.delta, LaneValues().data(),
                         products.delta, delta.data());
    if (by_lane()) {
      tiles().conv_lane_gradients(shape_, scratch, products.in, delta.data(), products.state, samples.data());
    } else {
      tiles().conv_to_samples(shape_, products.in, samples.data());
    }
  }

 private:
  /// Whether each lane forms its own gradient, because the channels are too few to fill a vector.
  bool by_lane() const { return shape_.channels <= 3; }
  Index weight_count() const { return shape_.filters * shape_.filter_size(); }

  Index packed_weights() const override { return tiles().conv_packed_size(shape_); }
  void pack_weights(const float* weights, float* packed) const override {
    tiles().conv_pack(shape_, weights, packed);
  }

  void apply(const Site& site, const float* weights, const float* bias, const float* in,
             Outlet out) const override {
    open(basis().outputs, bias, out);
    tiles().conv_tangent({shape_, weights, site.scratch}, in, site.state, out.data);
    close(shape_.outputs(), out);
  }

  void apply_adjoint(const Site& site, const float* weights, const float* delta, Outlet out) const override {
    open({shape_.inputs()}, nullptr, out);
    tiles().conv_backward({shape_, weights, site.scratch}, delta, site.state, out.data);
    close(shape_.inputs(), out);
  }

  void add_weight_gradient(const OuterProducts& products, Range lanes, float* weights,
                           float* scratch) const override {
    if (by_lane()) return kernels().add_lanes(weight_count(), products.own_input.data(), lanes, weights);
    tiles().conv_weight_gradient(shape_, scratch, products.own_input.data(), products.own_delta.data(),
                                 products.state, lanes, weights);
  }

  ConvShape shape_;
};

}  // namespace

std::unique_ptr<Layer> pooled_conv_layer(Layer::Basis basis, const ConvShape& shape) {
  return std::make_unique<PooledConvLayer>(std::move(basis), shape);
}

}  // namespace cubimax
