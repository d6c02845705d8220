#include "networks.h"

#include <map>

#include "models/built_in.h"

namespace cubimax {
namespace {

constexpr Index kClasses = 10;

Index convolve(Graph& graph, Index in, Index filters, const Window& window, bool bias) {
  const Shape weights = {filters, graph.shape(in)[0], window.rows.size, window.columns.size};
  return graph.convolution(in, graph.add_layer("conv", weights, bias), window);
}

Index connect(Graph& graph, Index in, Index units) {
  const Index size = graph.node(in).size();
  return graph.dense(graph.reshape(in, {size}), graph.add_layer("fc", {units, size}));
}

Graph strided_network() {
  Graph graph({1, 28, 28});
  Index value = Graph::kInput;
  for (const Index filters : {16, 32}) {
    value = graph.pointwise(convolve(graph, value, filters, Window::square(4, 2, 1), true), {});
  }
  connect(graph, graph.pointwise(connect(graph, value, 100), {}), kClasses);
  return graph;
}

/// A convolution, and batch normalisation with stored statistics.
Index normalized(Graph& graph, Index in, Index filters, Index size, Index stride) {
  const Index out = convolve(graph, in, filters, Window::square(size, stride, size / 2), false);
  const Index run = graph.node(out).size() / filters;
  const Index scaled = graph.rescale(out, std::vector(filters, 0.9F), std::vector(filters, 0.1F), run);
  return graph.affine(scaled, graph.add_layer("norm", {filters}), run);
}

/// He and others' stages of basic blocks, and the classifier.
void add_stages(Graph& graph, Index value, Index stages, Index blocks) {
  for (Index block = 0; block < stages * blocks; ++block) {
    const Index stride = block > 0 && block % blocks == 0 ? 2 : 1;
    const Index filters = stride * graph.shape(value)[0];
    const Index first = graph.pointwise(normalized(graph, value, filters, 3, stride), {});
    const Index second = normalized(graph, first, filters, 3, 1);
    if (stride > 1) value = normalized(graph, value, filters, 1, stride);
    value = graph.pointwise(graph.add(second, value), {});
  }
  connect(graph, graph.average_pool(value, Window::square(graph.shape(value)[1])), kClasses);
}

Graph resnet20() {
  Graph graph({3, 32, 32});
  add_stages(graph, graph.pointwise(normalized(graph, Graph::kInput, 16, 3, 1), {}), 3, 3);
  return graph;
}

Graph resnet18() {
  Graph graph({3, 224, 224});
  const Index stem = graph.pointwise(normalized(graph, Graph::kInput, 64, 7, 2), {});
  add_stages(graph, graph.max_pool(stem, Window::square(3, 2, 1)), 4, 2);
  return graph;
}

}  // namespace

Graph benchmark_network(const std::string& name) {
  if (name == "strided") return strided_network();
  if (name == "resnet20") return resnet20();
  if (name == "resnet18") return resnet18();
  const std::map<std::string, Model> built_in = {
      {"cnn", Model::cnn}, {"mlp", Model::mlp}, {"resnet", Model::resnet}};
  return built_in_graph({built_in.at(name), {128, 64}, Activation::relu, {1, 28, 28}, kClasses});
}

}  // namespace cubimax
