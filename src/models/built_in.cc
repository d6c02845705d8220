#include "models/built_in.h"

#include "base/error.h"
#include "base/text.h"

namespace cubimax {
namespace {

class BuiltInModel {
 public:
  explicit BuiltInModel(const NetworkSpec& spec) : spec_(spec), graph_(spec.sample_shape) {}

  Graph build() && {
    Index value = Graph::kInput;
    std::vector<Index> hidden;
    if (spec_.model == Model::cnn) {
      value = papers_convolutions(image("cnn"));
      hidden = {50};
    } else if (spec_.model == Model::resnet) {
      value = residual_blocks(image("resnet"));
    } else if (spec_.model == Model::mlp) {
      hidden = spec_.hidden;
    }
    value = graph_.reshape(value, {graph_.node(value).size()});
    Index number = 0;
    for (const Index width : hidden) value = activated(dense(value, ++number, width));
    graph_.end_at(dense(value, ++number, spec_.classes));
    return std::move(graph_);
  }

 private:
  Index image(const char* model) {
    const Shape& shape = spec_.sample_shape;
    if (shape.size() < 2) {
      throw input_error(
          "--model {} needs images, and the data is a table. Use --model mlp or linear, "
          "or store the features as [N, C, H, W].",
          model);
    }
    return graph_.reshape(Graph::kInput,
                          {shape.size() == 3 ? shape[0] : 1, shape[shape.size() - 2], shape.back()});
  }

  Index papers_convolutions(Index value) {
    constexpr Index kSmallestSide = 16;  // 16 → 12 → 6 → 2 → 1
    const Shape shape = graph_.shape(value);
    if (shape[1] < kSmallestSide || shape[2] < kSmallestSide) {
      throw input_error(
          "images of {0}x{1} pixels are too small for the CNN, which needs {2}x{2}. Use --model mlp{3}.",
          shape[1], shape[2], kSmallestSide,
          shape[0] >= kSmallestSide ? ", or store channels first, as [N, C, H, W]" : " or linear");
    }
    for (const auto& [name, filters] : {std::pair{"conv1", 10}, {"conv2", 20}}) {
      value = convolution(value, name, filters, Window::square(5));
      value = activated(graph_.max_pool(value, Window::square(2, 2)));
    }
    return value;
  }

  /// Each block after the first halves the image's sides, and doubles its channels.
  Index residual_blocks(Index value) {
    Index filters = 16;
    value = activated(convolution(value, "conv1", filters, Window::square(3, 2, 1)));
    for (Index block = 1; block <= 3; ++block, filters *= 2) {
      const std::string name = fmt::format("block{}.", block);
      const Index stride = block == 1 ? 1 : 2;
      Index branch = activated(convolution(value, name + "conv1", filters, Window::square(3, stride, 1)));
      branch = convolution(branch, name + "conv2", filters, Window::square(3, 1, 1));
      if (stride > 1) value = convolution(value, name + "shortcut", filters, Window::square(1, stride));
      value = activated(graph_.add(branch, value));
    }
    return graph_.average_pool(value, {{graph_.shape(value)[1]}, {graph_.shape(value)[2]}});
  }

  Index convolution(Index in, std::string name, Index filters, const Window& window) {
    const Shape weights = {filters, graph_.shape(in)[0], window.rows.size, window.columns.size};
    return graph_.convolution(in, graph_.add_layer(std::move(name), weights), window);
  }

  Index dense(Index in, Index number, Index units) {
    return graph_.dense(in, graph_.add_layer(fmt::format("fc{}", number), {units, graph_.node(in).size()}));
  }

  Index activated(Index in) {
    using enum Pointwise::Kind;
    const Activation kind = spec_.activation;
    return graph_.pointwise(in, {kind == Activation::relu ? relu : kind == Activation::elu ? elu : softplus});
  }

  const NetworkSpec& spec_;
  Graph graph_;
};

}  // namespace

Graph built_in_graph(const NetworkSpec& spec) { return BuiltInModel(spec).build(); }

}  // namespace cubimax
