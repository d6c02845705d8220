#include "support/fixtures.h"

namespace cubimax {
namespace {

TEST(Tridiagonal, AgreesWithADenseEigensolverAsItGrows) {
  constexpr Index kRows = Tridiagonal::kMostRows;
  Dice dice(3);
  Tridiagonal growing;
  Matrix dense = Matrix::Zero(kRows + 1, kRows + 1);
  for (Index n = 1; n <= kRows; ++n) {
    const double diagonal = dense(n - 1, n - 1) = dice.real(-3, 3);
    const double next = dense(n, n - 1) = dense(n - 1, n) = dice.real(0.1, 2);
    const Tridiagonal::Ends ends = growing.extend(diagonal, next);
    const Spectrum expected = symmetric_spectrum(dense.topLeftCorner(n, n));
    EXPECT_NEAR(ends.least, expected.values[0], 1e-10);
    EXPECT_NEAR(ends.greatest, expected.values[n - 1], 1e-10);
    EXPECT_NEAR(ends.residual, next * std::abs(expected.vectors(n - 1, 0)), 1e-8);
  }
}

}  // namespace
}  // namespace cubimax
