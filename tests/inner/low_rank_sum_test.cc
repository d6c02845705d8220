#include "inner/low_rank_sum.h"

#include "support/fixtures.h"

namespace cubimax {
namespace {

struct DenseMap final : LinearMap {
  explicit DenseMap(Matrix given) : matrix(std::move(given)) {}
  Space space() const override { return Space(matrix.rows()); }
  void apply(const Stack& v, const Mask& /*active*/, Stack& out) override { out.wide = matrix * v.wide; }
  Matrix matrix;
};

DenseMap of_rank(Dice& dice, Index size, Index rank, double ridge) {
  DenseMap map(ridge * Matrix::Identity(size, size));
  for (Index k = 0; k < rank; ++k) {
    const Vector axis = dice.vector(size);
    map.matrix += (k == 2 ? -1 : 1) * axis * axis.transpose();
  }
  return map;
}

TEST(LowRankSum, EqualsTheDenseSum) {
  constexpr Index kSize = 70;
  Dice dice(0);
  LowRankSum sum(kSize);
  for (const Index terms : {100, 0, 3}) {
    Matrix expected = Matrix::Zero(kSize, kSize);
    for (Index i = 0; i < terms; ++i) {
      DenseMap term = of_rank(dice, kSize, i % 5, i % 3 == 0 ? 0 : dice.real(0, 2));
      ASSERT_TRUE(sum.add(term)) << i;
      expected += term.matrix;
    }
    EXPECT_LE((sum.finish() - expected.reshaped()).norm(), 1e-9 * expected.norm());
  }
}

TEST(LowRankSum, NoticesAHigherRankAndARepeatedEigenvalue) {
  Dice dice(1);
  DenseMap high = of_rank(dice, 40, 6, 1);
  EXPECT_FALSE(LowRankSum(40).add(high));
  DenseMap repeated(Matrix::Zero(40, 40));
  repeated.matrix.topLeftCorner(2, 2).setIdentity();
  EXPECT_FALSE(LowRankSum(40).add(repeated));
}

}  // namespace
}  // namespace cubimax
