#include "support/fixtures.h"
#include "support/reference.h"

namespace cubimax {
namespace {

/// One sample in the last lane of a tile, away from its data point, beside its reference f_i.
class AdversarialDerivatives : public testing::TestWithParam<std::tuple<Model, Activation>> {
 protected:
  static NetworkSpec spec() {
    const auto [model, activation] = GetParam();
    return {model,
            {7, 5},
            activation,
            model == Model::cnn ? std::vector<Index>{2, 19, 23} : std::vector<Index>{11},
            4};
  }

  void SetUp() override {
    std::vector<Index> rows(lanes_);
    std::iota(rows.begin(), rows.end(), 0);
    tile_->load(weights_, rows, nullptr);
    for (float& value : tile_->y().narrow) value += static_cast<float>(dice_.real(-0.05, 0.05));
    tile_->evaluate();
    value_ = tile_->values()[lanes_ - 1];
    point_ = joined(setup_.x, last_lane(tile_->y()));
  }

  Vector last_lane(const Stack& tile) const {
    Vector values(ny_);
    for (Index i = 0; i < ny_; ++i) values[i] = tile.narrow[(i + 1) * lanes_ - 1];
    return values;
  }

  /// Holds the part of x to `exact`, along a random direction within each tensor.
  void expect_x_part(const Eigen::VectorXf& actual, const std::function<double(const Vector&)>& exact) {
    for (const LayerLayout& layout : setup_.network.layouts()) {
      for (const Range tensor :
           {Range{layout.offset, layout.bias_offset()}, Range{layout.bias_offset(), layout.end()}}) {
        Vector a = Vector::Zero(nx_ + ny_);
        a.segment(tensor.begin, tensor.size()) = dice_.vector(tensor.size()).normalized();
        const double scale = actual.segment(tensor.begin, tensor.size()).norm() / std::sqrt(tensor.size());
        EXPECT_NEAR(actual.cast<double>().dot(a.head(nx_)), exact(a), 1e-3 * scale + 3e-7) << layout.name;
      }
    }
  }

  void expect_y_part(const Stack& actual, const std::function<double(const Vector&)>& exact) {
    for (int trial = 0; trial < 3; ++trial) {
      const Vector a = dice_.vector(ny_).normalized();
      EXPECT_NEAR(last_lane(actual).dot(a), exact(joined(Vector::Zero(nx_), a)), 2e-6);
    }
  }

  Eigen::VectorXf sum_of(const Block::Terms& terms) {
    Stack sum = setup_.problem.zero_sum();
    tile_->take(terms, Numbers::Constant(lanes_, 4));
    tile_->add({lanes_ - 1, lanes_}, sum);
    tile_->close(sum);
    return Eigen::VectorXf::Map(sum.narrow.data(), nx_) / 4;
  }

  Point packed(const Vector& x) {
    Point point;
    setup_.problem.prepare(span_of(x), point);
    return point;
  }

  auto against(const Vector& v, const Vector& u) {
    return [this, b = joined(v, u)](const Vector& a) { return curvature(f_, point_, a, b); };
  }

  Dice dice_{5};
  AdversarialSetup setup_{spec(), {.rows = Kernels::kMaxLanes, .penalty = 0.25}};
  Index lanes_ = setup_.kernels->lanes();
  Index nx_ = setup_.problem.properties().x_size;
  Index ny_ = setup_.problem.properties().y_size;
  Point weights_ = packed(setup_.x);
  std::unique_ptr<Block> tile_ = setup_.problem.make_block();
  Function f_ =
      reference_objective(spec(), row_of(setup_.shard, lanes_ - 1), setup_.shard.label(lanes_ - 1), 0.25);
  Stack out_;
  double value_ = 0;
  Vector point_;
};

TEST_P(AdversarialDerivatives, ValueAndGradients) {
  EXPECT_NEAR(value_, f_(point_.cast<long double>()), 1e-5);
  const auto exact = [&](const Vector& a) { return slope(f_, point_, a); };
  tile_->gradient_y(out_);
  expect_y_part(out_, exact);
  expect_x_part(sum_of({.gradient = true}), exact);
}

TEST_P(AdversarialDerivatives, Blocks11And21) {
  const Vector v = dice_.vector(nx_).normalized().cast<float>().cast<double>();
  const auto exact = against(v, Vector::Zero(ny_));
  const Point direction = packed(v);
  const Stack none{Tile(ny_ * lanes_)};
  tile_->product_21(direction, out_);
  expect_y_part(out_, exact);
  // The first goes on from that pass, and the second does without.
  expect_x_part(sum_of({.v = &direction, .u = &none}), exact);
  expect_x_part(sum_of({.v = &direction, .u = &none}), exact);
}

TEST_P(AdversarialDerivatives, Blocks12And22) {
  const Stack u{dice_.tile(ny_ * lanes_, 2 / std::sqrt(static_cast<float>(ny_)))};
  const auto exact = against(Vector::Zero(nx_), last_lane(u));
  tile_->product_22(u, out_);
  expect_y_part(out_, exact);
  expect_x_part(sum_of({.u = &u}), exact);
}

INSTANTIATE_TEST_SUITE_P(AllNetworks, AdversarialDerivatives,
                         testing::Combine(testing::Values(Model::cnn, Model::mlp, Model::linear),
                                          testing::Values(Activation::relu, Activation::elu,
                                                          Activation::softplus)));

TEST(Attack, IsFortyStepsOnEachSample) {
  const NetworkSpec spec{Model::mlp, {6}, Activation::softplus, {4}, 3};
  for (const double penalty : {0.05, 4.0}) {
    AdversarialSetup setup(spec, {.rows = 19, .penalty = penalty});
    double expected = 0;
    for (Index row = 0; row < 19; ++row) {
      const Function f = reference_objective(spec, row_of(setup.shard, row), setup.shard.label(row), penalty);
      const Function of_input = [&](const Precise& input) {
        return f(joined(setup.x, input.cast<double>()).cast<long double>());
      };
      Vector input = row_of(setup.shard, row);
      for (int step = 0; step < 40; ++step) {
        input += std::min(0.1, 0.2 / penalty) * numeric_gradient(of_input, input);
      }
      expected += static_cast<double>(of_input(input.cast<long double>()));
    }
    std::vector<Index> rows(19);
    std::iota(rows.begin(), rows.end(), 0);
    double total = 0;
    Point x;
    setup.problem.prepare(span_of(setup.x), x);
    for (const Index& row : rows)
      total += setup.problem.attack(*setup.problem.make_block(), x, {&row, 1}, {}).front().value;
    EXPECT_NEAR(total, expected, 1e-4);
  }
}

}  // namespace
}  // namespace cubimax
