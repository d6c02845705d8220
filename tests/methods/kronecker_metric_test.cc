#include "methods/kronecker_metric.h"

#include "methods/orthonormalize.h"
#include "support/fixtures.h"

namespace cubimax {
namespace {

TEST(Orthonormalize, KeepsTheOrderAndSurvivesAnyRank) {
  const auto kernels = simd_kernels();
  Dice dice(4);
  for (const Index n : {1, 5, 16, 53}) {
    for (const Index rank : {Index{0}, n / 3, n}) {
      const Matrix original =
          dice.vector(n * rank).reshaped(n, rank) * dice.vector(n * rank).reshaped(rank, n);
      FloatMatrix rows = original.cast<float>();
      orthonormalize_rows(*kernels, rows);
      const Matrix q = rows.cast<double>();
      EXPECT_LT(relative_gap(q * q.transpose(), Matrix::Identity(n, n)), 1e-5) << n << " " << rank;
      const Matrix above = (original * q.transpose()).triangularView<Eigen::StrictlyUpper>();
      EXPECT_LE(above.norm(), 1e-4 * original.norm());
    }
  }
}

TEST(KroneckerMetric, ItsTwoMapsAreAdjoint) {
  const auto kernels = simd_kernels();
  // One side of the first layer is too long to rotate.
  const Network network({Model::mlp, {6}, Activation::relu, {1100}, 3}, *kernels);
  KroneckerMetric metric(network.layouts(), *kernels);
  Dice dice(6);
  metric.update(Vector::Zero(network.parameters()));
  for (int step = 0; step < 12; ++step) {
    const Vector g = dice.vector(network.parameters());
    const Vector z = dice.vector(network.parameters());
    EXPECT_NEAR(g.dot(metric.to_step(z)), metric.to_model(g).dot(z), 1e-3);
    metric.update(g);
  }
}

TEST(KroneckerMetric, EvensOutGradientsWithAKroneckerCovariance) {
  const auto kernels = simd_kernels();
  const LayerLayout layout{"fc1", {3, 4}, 0, 3, 4};
  KroneckerMetric metric({layout}, *kernels);
  Dice dice(7);
  const Matrix left = matrix_of(dice.spectrum(Eigen::Vector3d(1, 2, 4)));
  const Matrix right = matrix_of(dice.spectrum(Vector::LinSpaced(5, 1, 4)));
  Matrix raw = Matrix::Zero(15, 15);
  Matrix scaled = raw;
  for (int step = 0; step < 2000; ++step) {
    const Matrix matrix = left * dice.vector(15).reshaped(3, 5) * right;
    Vector g(15);
    g << matrix.leftCols(4).transpose().reshaped(), matrix.col(4);
    metric.update(g);
    const Vector s = metric.to_step(metric.to_model(g));
    raw += g * g.transpose();
    scaled += s * s.transpose();
  }
  const auto condition = [](const Matrix& m) {
    return symmetric_spectrum(m).values[14] / symmetric_spectrum(m).values[0];
  };
  EXPECT_GT(condition(raw), 150);
  EXPECT_LT(condition(scaled), 4);
}

}  // namespace
}  // namespace cubimax
