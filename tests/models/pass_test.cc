#include "models/pass.h"

#include "support/fixtures.h"
#include "support/graph_reference.h"

namespace cubimax {
namespace {

/// Adds operations of random sizes to a graph.
class GraphMaker {
 public:
  static constexpr Index kOperations = 15;

  GraphMaker(unsigned seed, const Shape& input) : dice(seed), graph(input) {}

  Index convolution(Index in, Index filters, const Window& window, Index groups = 1) {
    const Shape weights = {filters, graph.shape(in)[0] / groups, window.rows.size, window.columns.size};
    return graph.convolution(in, graph.add_layer("conv", weights, coin()), window, groups);
  }

  Index like(Index in) { return convolution(in, graph.shape(in)[0], Window::square(3, 1, 1)); }
  Index relu(Index in) { return graph.pointwise(in, {}); }

  /// From an image to an image.
  Index operation(Index kind, Index in) {
    const Shape shape = graph.shape(in);
    const Index pixels = shape[1] * shape[2];
    switch (kind) {
      case 0: {
        const Index groups = coin() ? 1 : std::gcd(shape[0], dice.whole(1, 6));
        return convolution(in, groups * dice.whole(1, 10 / groups), window(shape, false), groups);
      }
      case 1:
        return graph.dense(in, graph.add_layer("fc", {dice.whole(1, 7), shape[2]}, coin()));
      case 2:
        return affine(graph.rescale(in, numbers(shape[0]), numbers(shape[0]), pixels), shape[0], pixels);
      case 3:
        return graph.rescale(in, numbers(shape[2]), numbers(shape[2]));
      case 4:
        return affine(graph.normalize(in, coin() ? pixels : shape[0] * pixels, 0.1F), pixels, 1);
      case 5:
        return graph.max_pool(in, window(shape, true));
      case 6:
        return graph.average_pool(in, window(shape, false));
      case 7:
        return graph.pointwise(in, {static_cast<Pointwise::Kind>(dice.whole(1, 9)), -0.3F, 0.4F});
      case 8:
        return relu(in);
      case 9:
        return graph.add(earlier(in), in);
      case 10:
        return relu(graph.add(like(relu(like(in))), in));
      case 11:
        return graph.multiply(in, earlier(in));
      case 12: {
        std::vector<Index> parts = {in};
        for (Index more = shape[0] < 8 ? dice.whole(1, 5) : 0; more > 0; --more) parts.push_back(earlier(in));
        return graph.concatenate(parts);
      }
      case 13: {
        std::vector<std::int32_t> sources(shape[0] * pixels);
        for (auto& source : sources)
          source = static_cast<std::int32_t>(dice.whole(-1, shape[0] * pixels - 1));
        return graph.reshape(graph.gather(in, shape, sources), {shape[0], shape[2], shape[1]});
      }
      default: {
        const Index tied = graph.add_layer("tied", {shape[2], shape[2]});
        return graph.dense(graph.pointwise(graph.dense(in, tied), {Pointwise::Kind::tanh}), tied);
      }
    }
  }

  Index classifier(Index in) {
    const Index size = graph.node(in).size();
    return graph.dense(graph.reshape(in, {size}), graph.add_layer("fc", {3, size}));
  }

  bool coin() { return dice.whole(0, 1) == 1; }

  Dice dice;
  Graph graph;

 private:
  std::vector<float> numbers(Index count) {
    const Tile tile = dice.tile(count);
    return {tile.begin(), tile.end()};
  }

  Index affine(Index in, Index units, Index run) {
    return graph.affine(in, graph.add_layer("norm", {units}, coin()), run);
  }

  /// Any node of the same shape, which may be `in` or the input.
  Index earlier(Index in) {
    Index other = dice.whole(0, in);
    while (graph.shape(other) != graph.shape(in)) ++other;
    return other;
  }

  WindowAxis axis(Index side, bool meets_image) {
    WindowAxis axis{dice.whole(1, std::min<Index>(side, 4)), dice.whole(1, side > 4 ? 3 : 1)};
    const Index most = meets_image ? axis.size - 1 : 2;
    axis.pad_before = dice.whole(0, most);
    axis.pad_after = dice.whole(0, most);
    if (side > 2 * axis.size) axis.dilation = dice.whole(1, 2);
    return axis;
  }

  Window window(const Shape& shape, bool meets_image) {
    return {axis(shape[1], meets_image), axis(shape[2], meets_image)};
  }
};

/// A tile of random rows at random weights, with the passes that the tests hold to finite differences.
class PassCheck {
 public:
  PassCheck(const Graph& graph, const Kernels& kernels)
      : network_(graph, kernels),
        lanes_(kernels.lanes()),
        shard_(
            random_shard(Communicator::self(), lanes_, graph.shape(Graph::kInput), network_.classes(), -0.5)),
        x_((1.5 * to_vector(graph.initial_parameters(5))).cast<float>().cast<double>()),
        v_(dice_.vector(x_.size())),
        u_(dice_.tile(network_.inputs() * lanes_)),
        packed_x_(packed(x_)),
        packed_v_(packed(v_)) {
    std::vector<Index> rows(lanes_);
    std::iota(rows.begin(), rows.end(), 0);
    pass_.load(shard_, rows);
    pass_.forward(packed_x_.data());
    pass_.backward();
  }

  void expect_right_derivatives() {
    const Index lane = dice_.whole(0, lanes_ - 1);
    const Function f = loss(lane);
    const Vector point = joined(x_, row_of(shard_, lane));
    EXPECT_NEAR(pass_.loss()[lane], static_cast<double>(f(point.cast<long double>())),
                2e-5 * (1 + pass_.loss()[lane]));

    Tile input_part(u_.size());
    pass_.add_input_gradient(input_part);
    pass_.weight_gradient(LaneValues(2), first_);
    expect_along_parts(joined(sum(first_, lane) / 2, lane_of(input_part, lane)), "gradient",
                       [&](const Vector& a) { return slope(f, point, a, 1e-9L); });

    for (const auto& [with_v, with_u] : {std::pair{true, true}, {true, false}, {false, true}}) {
      tangent_.run(pass_, with_v ? packed_v_.data() : nullptr, with_u ? &u_ : nullptr, &input_part);
      tangent_.weight_part(pass_, LaneValues(1), first_, second_);
      const Vector b = joined(with_v ? v_ : 0 * v_, (with_u ? 1 : 0) * lane_of(u_, lane));
      expect_along_parts(
          joined(sum(first_, lane) + sum(second_, lane), lane_of(input_part, lane)), "product",
          [&](const Vector& a) { return curvature(f, point, a, b, 1e-7L); }, 2e-4);
    }
  }

  void expect_tangents_to_add_up() {
    tangent_.run(pass_, packed_v_.data(), &u_, nullptr);
    tangent_.weight_part(pass_, LaneValues(1), first_, second_);
    const Vector both = sum(first_, 0) + sum(second_, 0);
    TangentPass other(network_, scratch_);
    tangent_.run(pass_, packed_v_.data(), nullptr, nullptr);
    other.run(pass_, nullptr, &u_, nullptr);
    tangent_.add(other);
    tangent_.weight_part(pass_, LaneValues(1), first_, second_);
    EXPECT_LE((sum(first_, 0) + sum(second_, 0) - both).norm(), 1e-4 * both.norm());
  }

  /// The same samples in the same order give the same bits, in whatever lanes and runs they come.
  void expect_sums_to_ignore_tiles() {
    pass_.weight_gradient(LaneValues(1), first_);
    Tile at_once(x_.size());
    first_.add({0, lanes_}, at_once.data());
    Tile singly(x_.size());
    for (Index row = 0; row < lanes_; ++row) {
      pass_.load(shard_, std::span(&row, 1));
      pass_.forward(packed_x_.data());
      pass_.backward();
      pass_.weight_gradient(LaneValues(1), first_);
      first_.add({lanes_ - 1 - row, lanes_ - row}, singly.data());
    }
    EXPECT_TRUE(at_once == singly);
  }

 private:
  Function loss(Index lane) const {
    return [this, lane](const Precise& point) {
      const Precise logits =
          reference_output(network_.graph(), point.head(x_.size()), point.tail(network_.inputs()));
      return std::log(logits.array().exp().sum()) - logits[shard_.label(lane)];
    };
  }

  /// Tries one random direction within each layer's weights, its biases, and the input.
  template <class Expected>
  void expect_along_parts(const Vector& actual, const char* what, Expected expected, double rounding = 1e-7) {
    std::vector<Range> parts = {{x_.size(), actual.size()}};
    for (const LayerLayout& layer : network_.layouts()) {
      parts.push_back({layer.offset, layer.bias_offset()});
      if (layer.has_bias) parts.push_back({layer.bias_offset(), layer.end()});
    }
    for (const Range part : parts) {
      Vector a = Vector::Zero(actual.size());
      a.segment(part.begin, part.size()) = dice_.vector(part.size());
      const double tolerance = 1e-4 * actual.segment(part.begin, part.size()).norm() + 2e-6 * actual.norm();
      EXPECT_NEAR(actual.dot(a), expected(a), tolerance + rounding) << what << " from entry " << part.begin;
    }
  }

  Tile packed(const Vector& values) const {
    Tile tile;
    network_.pack(Eigen::VectorXf(values.cast<float>()).data(), tile);
    return tile;
  }

  Vector lane_of(const Tile& tile, Index lane) const {
    return FloatMatrix::Map(tile.data(), network_.inputs(), lanes_).col(lane).cast<double>();
  }

  Vector sum(const WeightTerm& term, Index lane) const {
    Eigen::VectorXf total = Eigen::VectorXf::Zero(x_.size());
    term.add({lane, lane + 1}, total.data());
    return total.cast<double>();
  }

  Dice dice_{11};
  Network network_;
  Index lanes_;
  Shard shard_;
  Vector x_;
  Vector v_;
  Tile u_;
  Tile packed_x_;
  Tile packed_v_;
  Tile scratch_ = Tile(network_.make_scratch().size(), std::nanf(""));
  Pass pass_{network_, scratch_};
  TangentPass tangent_{network_, scratch_};
  WeightTerm first_{network_, scratch_};
  WeightTerm second_{network_, scratch_};
};

void expect_right_passes(const Graph& graph) {
  const auto kernels = simd_kernels();
  PassCheck check(graph, *kernels);
  check.expect_right_derivatives();
  check.expect_tangents_to_add_up();
  check.expect_sums_to_ignore_tiles();
}

TEST(Passes, EveryOperationAgreesWithFiniteDifferences) {
  for (unsigned seed = 0; seed < 3 * GraphMaker::kOperations; ++seed) {
    SCOPED_TRACE(seed);
    // The operation stands first, in the middle, or last.
    const Index place = seed / GraphMaker::kOperations;
    GraphMaker maker(seed, {2, 5, 6});
    const Index value = maker.operation(seed % GraphMaker::kOperations, place == 0 ? 0 : maker.like(0));
    maker.graph.end_at(place == 2 ? value : maker.classifier(value));
    expect_right_passes(maker.graph);
  }
}

TEST(Passes, EveryFunctionAgreesWithFiniteDifferences) {
  for (int kind = 0; kind <= static_cast<int>(Pointwise::Kind::clip); ++kind) {
    SCOPED_TRACE(kind);
    GraphMaker maker(kind, {2, 3, 3});
    const Index wide = maker.graph.rescale(maker.like(0), {4}, {0});
    maker.classifier(maker.graph.pointwise(wide, {static_cast<Pointwise::Kind>(kind), -0.7F, 0.9F}));
    expect_right_passes(maker.graph);
  }
}

TEST(Passes, RandomGraphsAgreeWithFiniteDifferences) {
  for (unsigned seed = 0; seed < 40; ++seed) {
    SCOPED_TRACE(seed);
    GraphMaker maker(seed, {1 + seed % 4, 4 + seed % 3, 4 + seed % 5});
    Index value = Graph::kInput;
    for (int i = 0; i < 7; ++i)
      value = maker.operation(maker.dice.whole(0, GraphMaker::kOperations - 1), value);
    maker.classifier(value);
    expect_right_passes(maker.graph);
  }
}

TEST(Passes, AConvolutionJoinsItsPoolingOnEitherSideOfRelu) {
  for (const bool relu_first : {false, true}) {
    GraphMaker maker(1, {2, 9, 8});
    const Index convolved = maker.convolution(maker.like(0), 3, Window::square(5));
    const Index pooled =
        maker.graph.max_pool(relu_first ? maker.relu(convolved) : convolved, Window::square(2, 2));
    maker.classifier(relu_first ? pooled : maker.relu(pooled));
    EXPECT_EQ(Network(maker.graph, *plain_kernels(1)).schedule().steps.size(), 3);
    expect_right_passes(maker.graph);
  }
}

TEST(Passes, TheResidualNetworkAgreesWithFiniteDifferences) {
  expect_right_passes(built_in_graph({Model::resnet, {}, Activation::elu, {1, 7, 8}, 3}));
}

TEST(Passes, AWideLayerThatSkipsItsZeroDeltasAgreesWithFiniteDifferences) {
  expect_right_passes(built_in_graph({Model::mlp, {9, 7}, Activation::relu, {301}, 3}));
}

TEST(Passes, AGraphWithoutOperationsGivesItsInput) { expect_right_passes(Graph({4})); }

}  // namespace
}  // namespace cubimax
