#include "models/network.h"

#include <cmath>

#include "base/error.h"
#include "base/random.h"
#include "base/text.h"

namespace cubimax {

Network::Network(const NetworkSpec& spec, const Kernels& kernels)
    : kernels_(kernels),
      activation_(spec.activation),
      smooth_(cubimax::is_smooth(spec.model, spec.activation)) {
  Index features = element_count(spec.sample_shape);
  std::vector<Index> widths;
  if (spec.model == Model::cnn) {
    features = add_convolutions(spec.sample_shape);
    widths = {50};
  } else if (spec.model == Model::mlp) {
    widths = spec.hidden;
  }
  widths.push_back(spec.classes);
  for (std::size_t i = 0; i < widths.size(); ++i) {
    const std::string name = fmt::format("fc{}", i + 1);
    layers_.push_back(spec.sparse && layers_.empty()
                          ? sparse_layer(kernels_, name, features, widths[i])
                          : dense_layer(kernels_, last_layer(), name, features, widths[i]));
    features = widths[i];
  }
}

Index Network::add_convolutions(const std::vector<Index>& sample_shape) {
  constexpr Index kSmallestSide = 16;  // 16 → 12 → 6 → 2 → 1
  if (sample_shape.size() < 2) {
    throw input_error(
        "--model cnn needs images, and the data is a table. Use --model mlp or linear, "
        "or store the features as [N, C, H, W].");
  }
  ConvShape shape{.channels = sample_shape.size() == 3 ? sample_shape[0] : 1,
                  .height = sample_shape[sample_shape.size() - 2],
                  .width = sample_shape.back()};
  if (shape.height < kSmallestSide || shape.width < kSmallestSide) {
    throw input_error(
        "images of {0}x{1} pixels are too small for the CNN, which needs {2}x{2}. Use --model mlp{3}.",
        shape.height, shape.width, kSmallestSide,
        shape.channels >= kSmallestSide ? ", or store channels first, as [N, C, H, W]" : " or linear");
  }
  for (const Index filters : {10, 20}) {
    shape.filters = filters;
    layers_.push_back(conv_layer(kernels_, last_layer(), fmt::format("conv{}", depth() + 1), shape));
    shape = {.channels = filters, .height = shape.pooled_height(), .width = shape.pooled_width()};
  }
  return shape.inputs();
}

std::vector<LayerLayout> Network::layouts() const {
  std::vector<LayerLayout> layouts;
  layouts.reserve(layers_.size());
  for (const auto& layer : layers_) layouts.push_back(layer->layout());
  return layouts;
}

void Network::pack(Point& point) const {
  point.rounded = Vector::Map(point.values.data(), parameters()).cast<float>();
  pack(point.rounded.data(), point.packed);
}

Tile Network::make_scratch() const {
  Index size = 0;
  for (const auto& layer : layers_) size = std::max(size, layer->scratch_size());
  return Tile(size);
}

void Network::pack(const float* parameters, Tile& packed) const {
  packed.resize(layers_.back()->packed_end());
  for (const auto& layer : layers_) layer->pack(parameters, packed.data());
}

std::vector<double> Network::initial_parameters(std::uint64_t seed) const {
  const RandomStream stream{seed, Purpose::initial_weights};
  std::vector<double> x(parameters());
  for (const LayerLayout& layout : layouts()) {
    const double bound = 1 / std::sqrt(static_cast<double>(layout.fan_in));
    for (Index i = layout.offset; i < layout.end(); ++i) x[i] = bound * stream.centred(i);
  }
  return x;
}

}  // namespace cubimax
