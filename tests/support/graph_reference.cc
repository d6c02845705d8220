#include "support/graph_reference.h"

#include <cmath>
#include <numbers>

namespace cubimax {
namespace {

long double function_value(const Pointwise& f, long double z) {
  using enum Pointwise::Kind;
  switch (f.kind) {
    case relu:
      return z > 0 ? z : 0;
    case leaky_relu:
      return z > 0 ? z : f.alpha * z;
    case elu:
      return z > 0 ? z : f.alpha * std::expm1(z);
    case softplus:
      return std::log1p(std::exp(z));
    case tanh:
      return std::tanh(z);
    case sigmoid:
      return 1 / (1 + std::exp(-z));
    case gelu:
      return z / 2 * (1 + std::erf(z / std::sqrt(2.0L)));
    case gelu_tanh:
      return z / 2 *
             (1 + std::tanh(std::sqrt(2 / std::numbers::pi_v<long double>) * (z + 0.044715L * z * z * z)));
    case silu:
      return z / (1 + std::exp(-z));
    case clip:
      return std::clamp<long double>(z, f.alpha, f.beta);
  }
  return 0;
}

/// Calls `visit(tap, value)` for what output i's window covers in one channel of the image.
template <class Visit>
void visit_window(const GraphNode& node, const Shape& image, const Precise& in, Index i, Index channel,
                  Visit visit) {
  const auto& [rows, columns] = node.window;
  for (Index ky = 0; ky < rows.size; ++ky) {
    for (Index kx = 0; kx < columns.size; ++kx) {
      const Index y = i / node.shape[2] % node.shape[1] * rows.stride - rows.pad_before + ky * rows.dilation;
      const Index x = i % node.shape[2] * columns.stride - columns.pad_before + kx * columns.dilation;
      if (y < 0 || y >= image[1] || x < 0 || x >= image[2]) continue;
      visit(ky * columns.size + kx, in[(channel * image[1] + y) * image[2] + x]);
    }
  }
}

long double layer_entry(const Graph& graph, const GraphNode& node, const Precise& x, const Precise& in,
                        Index i) {
  const LayerLayout& layer = graph.layers()[node.layer];
  const bool convolves = node.kind == GraphNode::Kind::convolution;
  const Index unit = i / (convolves ? node.size() / layer.units : node.run) % layer.units;
  const auto weights = x.segment(layer.offset + unit * layer.fan_in, layer.fan_in);
  long double sum = layer.has_bias ? x[layer.bias_offset() + unit] : 0;
  if (node.kind == GraphNode::Kind::affine) return sum + weights[0] * in[i];
  if (!convolves) return sum + weights.dot(in.segment(i / layer.units * layer.fan_in, layer.fan_in));
  const Index channels = layer.weight_shape[1];
  for (Index c = 0; c < channels; ++c) {
    visit_window(node, graph.shape(node.inputs[0]), in, i, unit * node.groups / layer.units * channels + c,
                 [&](Index tap, long double value) { sum += weights[c * node.window.area() + tap] * value; });
  }
  return sum;
}

long double pooled_entry(const GraphNode& node, const Shape& image, const Precise& in, Index i) {
  long double sum = 0;
  long double largest = -std::numeric_limits<long double>::infinity();
  visit_window(node, image, in, i, i / (node.shape[1] * node.shape[2]),
               [&](Index /*tap*/, long double value) {
                 sum += value;
                 largest = std::max(largest, value);
               });
  return node.kind == GraphNode::Kind::max_pool ? largest : sum / node.window.area();
}

long double node_entry(const Graph& graph, const GraphNode& node, const Precise& x,
                       const std::vector<Precise>& values, Index i) {
  using enum GraphNode::Kind;
  const Precise& in = values[node.inputs[0]];
  switch (node.kind) {
    case convolution:
    case dense:
    case affine:
      return layer_entry(graph, node, x, in, i);
    case rescale:
      return node.scale[i / node.run % node.scale.size()] * in[i] +
             node.shift[i / node.run % node.scale.size()];
    case normalize: {
      const auto run = in.segment(i / node.run * node.run, node.run).array();
      const long double mean = run.mean();
      return (in[i] - mean) / std::sqrt((run - mean).square().mean() + node.epsilon);
    }
    case max_pool:
    case average_pool:
      return pooled_entry(node, graph.shape(node.inputs[0]), in, i);
    case pointwise:
      return function_value(node.function, in[i]);
    case add:
      return in[i] + values[node.inputs[1]][i];
    case multiply:
      return in[i] * values[node.inputs[1]][i];
    case gather:
      return node.sources[i] < 0 ? 0 : in[node.sources[i]];
    default: {
      auto part = node.inputs.begin();
      while (i >= values[*part].size()) i -= values[*part++].size();
      return values[*part][i];
    }
  }
}

}  // namespace

Precise reference_output(const Graph& graph, const Precise& parameters, const Precise& input) {
  std::vector<Precise> values = {input};
  for (Index index = 1; index <= graph.output(); ++index) {
    const GraphNode& node = graph.node(index);
    Precise out(node.size());
    for (Index i = 0; i < out.size(); ++i) out[i] = node_entry(graph, node, parameters, values, i);
    values.push_back(std::move(out));
  }
  return values.back();
}

}  // namespace cubimax
