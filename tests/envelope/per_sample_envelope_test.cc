#include "support/fixtures.h"
#include "support/reference.h"

namespace cubimax {
namespace {

struct DenseAnswer {
  double phi = 0;
  Vector g;
  Matrix schur;
  Index nonconcave = 0;
  double least_concavity = 1e9;
  double residual = 0;  ///< The largest ‖∇2 f_i‖
};

/// Φ, ∇Φ and the Schur complement from finite differences, after `steps` plain ascent steps on each sample.
DenseAnswer dense_answer(const AdversarialSetup& setup, const Vector& x, double penalty, int steps) {
  const Index nx = x.size();
  const Index ny = setup.problem.properties().y_size;
  const auto rows = static_cast<double>(setup.shard.total_rows);
  DenseAnswer answer{0, Vector::Zero(nx), Matrix::Zero(nx, nx)};
  for (Index row = 0; row < setup.shard.total_rows; ++row) {
    const Function f =
        reference_objective(setup.spec, row_of(setup.shard, row), setup.shard.label(row), penalty);
    Vector point = joined(x, row_of(setup.shard, row));
    for (int step = 0; step < steps; ++step) {
      point.tail(ny) += numeric_gradient(f, point).tail(ny) / (2 * penalty);
    }
    answer.residual = std::max(answer.residual, numeric_gradient(f, point).tail(ny).norm());
    const Matrix h = numeric_hessian(f, point);
    Spectrum inverse = symmetric_spectrum(-h.bottomRightCorner(ny, ny));
    const double least = inverse.values[0];
    answer.least_concavity = std::min(answer.least_concavity, least);
    if (least <= 0) ++answer.nonconcave;
    inverse.values = (inverse.values.array() + std::max(std::abs(least), 0.1 * penalty) - least).inverse();
    answer.phi += static_cast<double>(f(point.cast<long double>())) / rows;
    answer.g += numeric_gradient(f, point).head(nx) / rows;
    answer.schur += (h.topLeftCorner(nx, nx) +
                     h.topRightCorner(nx, ny) * matrix_of(inverse) * h.bottomLeftCorner(ny, nx)) /
                    rows;
  }
  return answer;
}

Matrix schur_by_products(Envelope& envelope, const Effort& effort) {
  Matrix schur(envelope.size(), envelope.size());
  for (Index k = 0; k < envelope.size(); ++k) {
    schur.col(k) = envelope
                       .product(Vector::Unit(envelope.size(), k),
                                {Purpose::hessian_batch, 1, envelope.total_rows()}, effort)
                       .value;
  }
  return schur;
}

TEST(PerSampleEnvelope, MatchesADenseSchurComplement) {
  constexpr double kL2 = 0.01;
  for (const auto& [model, activation] : {std::pair{Model::linear, Activation::relu},
                                          {Model::mlp, Activation::relu},
                                          {Model::mlp, Activation::elu},
                                          {Model::mlp, Activation::softplus}}) {
    // A maximiser on a ReLU's kink has no Schur complement. A higher penalty keeps these samples off theirs.
    const double penalty = model == Model::mlp && activation == Activation::relu ? 30 : 2;
    AdversarialSetup setup({model, {3}, activation, {4}, 3}, {.rows = 19, .penalty = penalty, .l2 = kL2});
    const Vector& x = setup.x;
    const DenseAnswer expected = dense_answer(setup, x, penalty, 30);
    ASSERT_LT(expected.residual, 1e-7);
    const Draw all{Purpose::gradient_batch, 1, 19};
    const Gradient gradient = setup.envelope.gradient(x, all, kFullEffort);
    EXPECT_NEAR(gradient.phi, expected.phi + kL2 / 2 * x.squaredNorm(), 1e-6);
    EXPECT_LT(relative_gap(gradient.g, expected.g + kL2 * x), 1e-5);
    const Matrix decay = kL2 * Matrix::Identity(x.size(), x.size());
    EXPECT_LT(relative_gap(schur_by_products(setup.envelope, kFullEffort), expected.schur + decay), 1e-4);
    EXPECT_EQ(setup.envelope.work().nonconcave_samples, 0);
    const double halved = dense_answer(setup, x / 2, penalty, 30).phi + kL2 / 8 * x.squaredNorm();
    EXPECT_NEAR(setup.envelope.change(x / 2, all, kFullEffort).mean, halved - gradient.phi, 1e-6);
  }
}

TEST(PerSampleEnvelope, CountsAndDampsSamplesThatAreNotConcave) {
  AdversarialSetup setup({Model::mlp, {3}, Activation::softplus, {4}, 3},
                         {.rows = 21, .penalty = 0.3, .weight_scale = 5});
  const Effort unmoved{.ascent = {0, 0}, .solve = kFullEffort.solve};
  const DenseAnswer expected = dense_answer(setup, setup.x, 0.3, 0);
  ASSERT_TRUE(expected.nonconcave > 0 && expected.nonconcave < 21) << expected.nonconcave;
  setup.envelope.gradient(setup.x, {Purpose::gradient_batch, 1, 21}, unmoved);
  EXPECT_LT(relative_gap(schur_by_products(setup.envelope, unmoved), expected.schur), 1e-3);
  EXPECT_EQ(setup.envelope.work().nonconcave_samples, expected.nonconcave);
  EXPECT_EQ(setup.envelope.work().examined_samples, 21);
  EXPECT_NEAR(setup.envelope.inner_bounds({Purpose::hessian_batch, 1, 21}, unmoved).least,
              expected.least_concavity, 1e-4);
}

TEST(PerSampleEnvelope, AnAscentEndsOnItsResidualOrItsCap) {
  AdversarialSetup setup({Model::mlp, {8}, Activation::softplus, {6}, 3}, {.rows = 20});
  const auto steps = [&](const InnerLimit& limit) {
    return setup.envelope.gradient(setup.x, {Purpose::gradient_batch, 1, 20}, {.ascent = limit}).ascent_steps;
  };
  EXPECT_EQ(steps({2, 0}), 2);
  EXPECT_LT(steps({100, 1e-1}), steps({100, 1e-5}));
  EXPECT_LT(steps({100, 1e-5}), 15);
}

TEST(PerSampleEnvelope, TilesBeyondTheCacheGiveTheSameBits) {
  const NetworkSpec spec{Model::cnn, {}, Activation::elu, {1, 16, 17}, 3};
  const auto second_product = [&](Index cache_bytes) {
    AdversarialSetup setup(spec, {.rows = 40, .cache_bytes = cache_bytes});
    const Draw draw{Purpose::hessian_batch, 1, 35};
    setup.envelope.gradient(setup.x, {Purpose::gradient_batch, 1, 3}, kFullEffort);
    return setup.envelope.product(setup.envelope.product(setup.x, draw, kFullEffort).value, draw, kFullEffort)
        .value;
  };
  EXPECT_EQ(second_product(0), second_product(Index{1} << 30U));
}

TEST(PerSampleEnvelope, TheVarianceIsThatOfOneSamplesGradient) {
  AdversarialSetup setup({Model::mlp, {8}, Activation::elu, {6}, 3}, {.rows = 3000});
  const Effort effort{.ascent = {3, 0.1}};
  const Vector exact = setup.envelope.gradient(setup.x, {Purpose::gradient_batch, 0, 3000}, effort).g;
  double claimed = 0;
  double measured = 0;
  for (Index iteration = 1; iteration <= 600; ++iteration) {
    const Gradient gradient =
        setup.envelope.gradient(setup.x, {Purpose::gradient_batch, iteration, 50}, effort);
    claimed += gradient.variance / 50;
    measured += (gradient.g - exact).squaredNorm();
  }
  EXPECT_NEAR(claimed / measured, 1, 0.12);
}

class ThinnedBatches : public testing::Test {
 protected:
  static constexpr Index kRows = 400;
  static constexpr Effort kEffort{.ascent = {3, 0.1}, .solve = {3, 0.1}};
  // Large weights make some samples far easier than others.
  AdversarialSetup setup_{{Model::mlp, {8}, Activation::elu, {6}, 2},
                          {.rows = kRows, .penalty = 40, .weight_scale = 5}};
  Envelope& envelope_ = setup_.envelope;
  Gradient exact_ = envelope_.gradient(setup_.x, {Purpose::gradient_batch, 0, kRows}, kEffort);
};

TEST_F(ThinnedBatches, SaveWorkAndKeepTheMeanAndAnHonestVariance) {
  constexpr int kDraws = 1500;
  Gradient total{.g = Vector::Zero(envelope_.size())};
  double squared_errors = 0;
  for (Index iteration = 1; iteration <= kDraws; ++iteration) {
    const Gradient& thinned =
        envelope_.gradient(setup_.x, {Purpose::gradient_batch, iteration, 60, 2}, kEffort);
    total.phi += thinned.phi;
    total.g += thinned.g;
    total.kept += thinned.kept;
    total.variance += thinned.variance / 60;
    total.importance_squares += thinned.importance_squares;
    squared_errors += (thinned.g - exact_.g).squaredNorm();
  }
  EXPECT_LT(total.kept, kDraws * 60 / 3);
  EXPECT_NEAR(total.phi / kDraws / exact_.phi, 1, 0.01);
  EXPECT_NEAR(total.importance_squares / kDraws / exact_.importance_squares, 1, 0.03);
  EXPECT_LT((total.g / kDraws - exact_.g).norm(), 3 * std::sqrt(squared_errors) / kDraws);
  EXPECT_NEAR(total.variance / squared_errors, 1, 0.15);
}

TEST_F(ThinnedBatches, KeepTheMeanOfProductsAndChanges) {
  constexpr int kDraws = 400;
  const Vector v = exact_.g.normalized() / 10;
  const auto measure = [&](const Draw& draw) {
    const double curvature = v.dot(envelope_.product(v, draw, kEffort).value);
    return Eigen::Array2d(curvature, envelope_.change(setup_.x - v, draw, kEffort).mean);
  };
  const Eigen::Array2d expected = measure({Purpose::hessian_batch, 0, kRows});
  Eigen::Array2d errors = Eigen::Array2d::Zero();
  Eigen::Array2d squares = errors;
  for (Index iteration = 1; iteration <= kDraws; ++iteration) {
    const Eigen::Array2d error = measure({Purpose::hessian_batch, iteration, 200, 2}) - expected;
    errors += error;
    squares += error.square();
  }
  EXPECT_TRUE((errors.abs() < 3.5 * squares.sqrt()).all());
  EXPECT_TRUE((squares.sqrt() / kDraws < 0.1 * expected.abs()).all());  // A missing factor would show.
}

TEST_F(ThinnedBatches, LeaveABatchOfAllRowsExact) {
  EXPECT_EQ(envelope_.gradient(setup_.x, {Purpose::gradient_batch, 1, kRows, 2}, kEffort).g, exact_.g);
}

TEST_F(ThinnedBatches, MayKeepNothing) {
  const Gradient& gradient = envelope_.gradient(setup_.x, {Purpose::gradient_batch, 1, 2, 1e9}, kEffort);
  ASSERT_EQ(gradient.kept, 0);
  EXPECT_EQ(gradient.norm, 0);
  EXPECT_GT(gradient.phi, 0);
}

}  // namespace
}  // namespace cubimax
