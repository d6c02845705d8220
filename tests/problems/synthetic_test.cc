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
    const Stack y{.wide = point.tail(2)};
    const std::unique_ptr<Block> block = setup.problem.make_block();
    const Point x{span_of(point).first(3)};
    block->load(x, rows, &y);
    block->evaluate();
    const auto sum_of = [&](const Block::Terms& terms) {
      Stack sum = setup.problem.zero_sum();
      block->take(terms, Numbers::Ones(4));
      block->add({0, 4}, sum);
      return sum.wide;
    };
    EXPECT_NEAR(block->values().sum(), f(point.cast<long double>()), 1e-13);
    EXPECT_LT(relative_gap(sum_of({.gradient = true}), numeric_gradient(f, point)), 1e-9);
    Matrix hessian(5, 5);
    for (Index k = 0; k < 5; ++k) {
      const Vector axis = Vector::Unit(5, k);
      const Point v{span_of(axis).first(3)};
      const Stack u{.wide = axis.tail(2)};
      hessian.col(k) = sum_of({.v = &v, .u = &u});
      Stack part;
      k < 3 ? block->product_21(v, part) : block->product_22(u, part);
      EXPECT_EQ(part.wide, hessian.col(k).tail(2));
    }
    EXPECT_LT(relative_gap(hessian, numeric_hessian(f, point)), 1e-6);
  }
}

}  // namespace
}  // namespace cubimax
