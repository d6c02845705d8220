#include "support/fixtures.h"
#include "support/reference.h"

namespace cubimax {
namespace {

/// The paper's six cases, as it writes them.
long double papers_w(long double x) {
  const long double r = 0.1L;
  const long double bottom = 16 * r * r * r / 3;
  if (x <= -5 * r) return r * std::pow(x + 6 * r, 2) - std::pow(x + 6 * r, 3) / 3 - bottom;
  if (x <= -r) return r * r * x + r * r * r / 3;
  if (x <= 0) return -r * x * x - x * x * x / 3;
  if (x <= r) return -r * x * x + x * x * x / 3;
  if (x <= 5 * r) return -r * r * x + r * r * r / 3;
  return r * std::pow(x - 6 * r, 2) + std::pow(x - 6 * r, 3) / 3 - bottom;
}

TEST(SyntheticProblem, MatchesTheFormulaAndItsFiniteDifferences) {
  const SyntheticSetup setup(6);
  const std::vector<Index> rows = {0, 2, 2, 5};
  const Function f = [&](const Precise& p) {
    long double sum = 0;
    for (const Index row : rows) {
      const Vector ab = row_of(setup.shard, row);
      sum +=
          papers_w(p[2]) - p[3] * p[3] / 40 + ab[0] * p[0] * p[3] - 5 * p[4] * p[4] / 2 + ab[1] * p[1] * p[4];
    }
    return sum;
  };
  Dice dice(1);
  for (const double x3 : {-0.9, -0.55, -0.3, -0.04, 0.07, 0.2, 0.58, 1.3}) {
    Vector point = dice.vector(5);
    point[2] = x3;
    const Vector x = point.head(3);
    const Vector y = point.tail(2);
    EXPECT_NEAR(setup.problem.value(x, y, rows), f(point.cast<long double>()), 1e-13);
    Vector gradient = Vector::Zero(5);
    setup.problem.add_gradient(x, y, rows, gradient);
    EXPECT_LT(relative_gap(gradient, numeric_gradient(f, point)), 1e-9);
    Matrix hessian(5, 5);
    for (Index k = 0; k < 5; ++k) {
      Vector column = Vector::Zero(5);
      setup.problem.add_hessian_product(x, y, rows, Vector::Unit(5, k), column);
      hessian.col(k) = column;
    }
    EXPECT_LT(relative_gap(hessian, numeric_hessian(f, point)), 1e-6);
  }
}

}  // namespace
}  // namespace cubimax
