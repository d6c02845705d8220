#include "models/network.h"

namespace cubimax {

Network::Network(Graph graph, const Kernels& kernels, bool sparse)
    : graph_(std::move(graph)),
      kernels_(kernels),
      graph_kernels_(cubimax::graph_kernels(kernels)),
      sparse_(sparse && sole_input_layer(graph_) == graph_.layers().data() && graph_.parameters() > 0),
      schedule_(graph_, {kernels_, *graph_kernels_}, sparse_) {}

Network::Network(const NetworkSpec& spec, const Kernels& kernels)
    : Network(built_in_graph(spec), kernels, spec.sparse) {}

const LayerLayout* Network::input_layer() const {
  const LayerLayout* layer = sole_input_layer(graph_);
  return layer != nullptr && layer->offset == 0 && layer->has_bias ? layer : nullptr;
}

Tile Network::make_scratch() const {
  Index size = 0;
  for (const Schedule::Step& step : schedule_.steps) size = std::max(size, step.stage->scratch_size());
  return Tile(size);
}

void Network::pack(Point& point) const {
  store_->hold(
      point.values.first(parameters()),
      [this](const float* plain, float* packed) { pack_into(plain, packed); }, point.packed);
}

void Network::pack(const float* parameters, Tile& packed) const {
  packed.resize(schedule_.packed_size);
  pack_into(parameters, packed.data());
}

void Network::pack_into(const float* parameters, float* packed) const {
  for (const Schedule::Step& step : schedule_.steps) {
    if (step.layer != nullptr) step.layer->pack(parameters, packed);
  }
}

}  // namespace cubimax
