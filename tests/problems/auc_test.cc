#include "problems/auc/oracle.h"
#include "problems/column_statistics.h"
#include "support/fixtures.h"

namespace cubimax {
namespace {

constexpr Index kAucRows = 45;
constexpr Index kAucColumns = 6;
constexpr double kShare = 1.0 / 3;
constexpr Draw kAllAucRows{Purpose::gradient_batch, 1, kAucRows};

/// The first third of the rows are positive. Half of the features are 0, and so is all of row 3.
Matrix auc_features() {
  Matrix features = Dice(5).vector(kAucRows * kAucColumns).reshaped(kAucRows, kAucColumns).cwiseMax(0);
  features.row(3).setZero();
  return features;
}

Shard auc_shard(const Communicator& communicator, bool sparse) {
  const Range rows = Partition(kAucRows, communicator.size()).rows_of(communicator.rank());
  const Matrix features = auc_features();
  RowBlock block{.rows = rows, .width = kAucColumns};
  std::vector<double> values;
  if (sparse) block.starts = {0};
  for (Index row = rows.begin; row < rows.end; ++row) {
    for (std::int32_t column = 0; column < kAucColumns; ++column) {
      if (sparse && features(row, column) == 0) continue;
      values.push_back(2 * features(row, column));
      if (sparse) block.columns.push_back(column);
    }
    if (sparse) block.starts.push_back(std::ssize(values));
    block.labels.push_back(row < kAucRows / 3 ? 1 : 0);
  }
  block.values = values;
  return {kAucRows, rows, {kAucColumns}, 0.5, block};
}

struct AucSetup {
  AucSetup(bool layered, bool sparse)
      : shard(auc_shard(world, sparse)),
        network({Model::mlp, {4}, Activation::softplus, {kAucColumns}, 1, sparse}, *kernels),
        problem(layered ? &network : nullptr, shard, kShare, 1),
        envelope(world, sampler_for(world, kAucRows), 0.1, problem, Vector::Zero(1)) {}

  Communicator world = Communicator::world();
  std::unique_ptr<Kernels> kernels = simd_kernels();
  Shard shard;
  Network network;
  AucOracle problem;
  SharedEnvelope envelope;
};

/// Ying, Wen and Lyu's f, term by term in float64, at its best α.
double published_phi(const Vector& x, bool layered) {
  Vector h = auc_features() * x.head(kAucColumns);
  if (layered) {
    const Matrix weights = x.head(4 * kAucColumns).reshaped(kAucColumns, 4);
    const Matrix sums = (auc_features() * weights).rowwise() + x.segment(24, 4).transpose();
    h = (sums.array().exp().log1p().matrix() * x.segment(28, 4)).array() + x[32];
  }
  const double p = kShare;
  const Eigen::ArrayXd positive = h.head(kAucRows / 3);
  const Eigen::ArrayXd negative = h.tail(2 * kAucRows / 3);
  const double squares =
      (1 - p) * (positive - x[x.size() - 2]).square().sum() + p * (negative - x[x.size() - 1]).square().sum();
  const double slope = p * (1 - p) + (p * negative.sum() - (1 - p) * positive.sum()) / kAucRows;
  return squares / kAucRows + slope * slope / (p * (1 - p)) + 0.05 * x.head(x.size() - 2).squaredNorm();
}

TEST(DistributedAucProblem, MatchesThePublishedFormAndItsDifferences) {
  for (int kind = 0; kind < 4; ++kind) {
    SCOPED_TRACE(kind);
    const bool layered = kind >= 2;
    AucSetup setup(layered, kind % 2 == 1);
    const double tolerance = layered ? 1e-5 : 1e-6;
    const Index size = setup.envelope.size();
    const Vector x = Dice(1).vector(size);
    const Vector v = Dice(2).vector(size);
    const auto gradient_at = [&](const Vector& at) {
      Vector g(size);
      for (Index i = 0; i < size; ++i) {
        const Vector step = 1e-4 * Vector::Unit(size, i);
        g[i] = (published_phi(at + step, layered) - published_phi(at - step, layered)) / 2e-4;
      }
      return g;
    };
    const Gradient gradient = setup.envelope.gradient(x, kAllAucRows, kFullEffort);
    EXPECT_NEAR(gradient.phi, published_phi(x, layered), layered ? 1e-6 : 1e-13);
    EXPECT_LT(relative_gap(gradient.g, gradient_at(x)), tolerance);
    EXPECT_LT(relative_gap(setup.envelope.product(v, kAllAucRows, kFullEffort).value,
                           (gradient_at(x + 1e-3 * v) - gradient_at(x - 1e-3 * v)) / 2e-3),
              tolerance);
    EXPECT_NEAR(setup.envelope.change(x + v / 4, kAllAucRows, kFullEffort).mean,
                published_phi(x + v / 4, layered) - gradient.phi, tolerance);
    // f is quadratic in y, and bilinear in y and a linear score. So each coupling makes up for a whole
    // ascent.
    if (layered) continue;
    const Effort follows{.coupling = Coupling::follow_ridge};
    EXPECT_LT(relative_gap(setup.envelope.gradient(x + v, kAllAucRows, follows).g, gradient_at(x + v)),
              tolerance);
    const Effort corrects{.coupling = Coupling::total_derivative};
    EXPECT_LT(relative_gap(setup.envelope.gradient(x, kAllAucRows, corrects).g, gradient.g), tolerance);
  }
}

TEST(DistributedAucProblem, TheColumnScalingGivesTheWeightsAHessianWithOnesOnItsDiagonal) {
  for (const bool sparse : {false, true}) {
    AucSetup setup(false, sparse);
    const ColumnScaling scaling =
        ColumnStatistics(setup.world, sampler_for(setup.world, kAucRows), setup.shard, {30, 15})
            .for_linear_scorer(0.1);
    const Index size = setup.envelope.size();
    setup.envelope.gradient(Vector::Zero(size), kAllAucRows, kFullEffort);
    for (Index i = 0; i < kAucColumns; ++i) {
      Vector v = Vector::Unit(size, i);
      scaling.apply(v);
      Vector image = setup.envelope.product(v, kAllAucRows, kFullEffort).value;
      scaling.apply_transposed(image);
      EXPECT_NEAR(image[i], 1, 1e-12);
      EXPECT_LT(image.tail(2).norm(), 1e-12);
    }
  }
}

}  // namespace
}  // namespace cubimax
