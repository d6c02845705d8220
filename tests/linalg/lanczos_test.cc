#include "linalg/lanczos.h"

#include "linalg/linear_solvers.h"
#include "subproblem/krylov_space.h"
#include "support/fixtures.h"

namespace cubimax {
namespace {

/// A matrix for each system, in either form of stack.
struct DenseMaps final : LinearMap {
  Space space() const override { return Space(matrices[0].rows(), std::ssize(matrices), lanes); }
  Vector get(const Stack& stack, Index i) const {
    const Index n = space().size();
    if (lanes == nullptr) return stack.wide.segment(i * n, n);
    return FloatMatrix::Map(stack.narrow.data(), n, lanes->lanes()).col(i).cast<double>();
  }
  void apply(const Stack& v, const Mask& /*active*/, Stack& out) override {
    const Index n = space().size();
    space().set_zero(out);
    for (Index i = 0; i < space().systems(); ++i) {
      const Vector image = matrices[i] * get(v, i);
      if (lanes == nullptr) out.wide.segment(i * n, n) = image;
      if (lanes != nullptr)
        FloatMatrix::Map(out.narrow.data(), n, lanes->lanes()).col(i) = image.cast<float>();
    }
  }

  std::vector<Matrix> matrices;
  const Kernels* lanes = nullptr;
};

TEST(Tridiagonal, AgreesWithADenseEigensolverAsItGrows) {
  Dice dice(3);
  Tridiagonal growing;
  for (Index n = 1; n <= 60; ++n) {
    growing.extend(dice.real(-3, 3), dice.real(0.1, 2));
    const Spectrum expected = symmetric_spectrum(growing.dense());
    EXPECT_NEAR(growing.least(), expected.values[0], 1e-12);
    EXPECT_NEAR(growing.greatest(), expected.values[n - 1], 1e-12);
    // Inverse iteration begins with the first row, which Lanczos gives a part of every eigenvector.
    if (std::abs(expected.vectors(0, 0)) < 1e-25) continue;
    EXPECT_NEAR(std::abs(to_vector(growing.least_vector(growing.least())).dot(expected.vectors.col(0))), 1,
                1e-10);
  }
}

TEST(Lanczos, TheLowerBoundHoldsAtEveryStepForTheStartsTruePart) {
  for (unsigned seed = 0; seed < 40; ++seed) {
    Dice dice(seed);
    const Index n = dice.whole(2, 60);
    Vector values = (Vector::LinSpaced(n, 0, dice.real(1, 14))).array().exp();
    values[0] = dice.real(-1, 1);
    const Spectrum spectrum = dice.spectrum(values);
    Vector parts = dice.vector(n);
    parts[0] *= std::pow(10, dice.real(-5, 0));
    const Operator op = operator_of(matrix_of(spectrum));
    KrylovSpace space(op, spectrum.vectors * parts, seed % 2 == 0 ? 0 : Lanczos::kBasisBytes);
    const double rounding = 1e-14 * values.maxCoeff();
    const double part = 0.999 * std::abs(parts.normalized()[0]);
    while (space.dimension() < 3 * n && space.extend()) {
      ASSERT_LE(space.projection().lower_bound(part), values[0] + rounding) << seed;
      ASSERT_GE(space.projection().least(), values[0] - rounding) << seed;
    }
    if (seed % 2 == 1) {
      EXPECT_NEAR(space.projection().lower_bound(part), values[0], rounding);
    }
  }
}

TEST(Lanczos, ARandomDirectionHasLessThanTheLeastPartAsOftenAsIsSaid) {
  for (const Index n : {2, 3, 50}) {
    int below = 0;
    for (Index k = 0; k < 20000; ++k)
      below += std::abs(random_direction(n, {1, Purpose::krylov_start, k})[0]) < least_part(n, 0.05) ? 1 : 0;
    EXPECT_TRUE(below > 450 && below < 1080) << below;
  }
}

TEST(Lanczos, ARitzVectorComesBackWithoutTheBasis) {
  const Spectrum spectrum = Dice(1).spectrum(Vector::LinSpaced(30, -1, 5));
  const Operator op = operator_of(matrix_of(spectrum));
  KrylovSpace space(op, Dice(2).vector(30), 5 * 30 * 8);
  while (space.dimension() < 35 && space.extend()) {
  }
  const Vector lowest =
      space.vector_at(to_vector(space.projection().least_vector(space.projection().least())));
  EXPECT_NEAR(std::abs(lowest.normalized().dot(spectrum.vectors.col(0))), 1, 1e-9);
}

TEST(LinearSolver, EachSystemEndsByItselfInBothPrecisions) {
  const auto kernels = simd_kernels();
  for (const Kernels* lanes : std::array<const Kernels*, 2>{nullptr, kernels.get()}) {
    if (lanes != nullptr && lanes->lanes() < 4) continue;
    Dice dice(4);
    DenseMaps maps;
    maps.lanes = lanes;
    for (const double least : {3.0, 0.1, -2.0, 1.0})
      maps.matrices.push_back(matrix_of(dice.spectrum(Vector::LinSpaced(12, least, 3))));
    const Vector b = dice.vector(12);
    Stack right;
    maps.space().fill(b, right);
    LinearSolver solver;
    solver.start(maps, right, Eigen::Array<bool, 4, 1>(true, true, true, false), 1e-5);
    solver.conjugate_gradients(50, maps.space().all(0));
    EXPECT_TRUE((solver.finished() == Eigen::Array<bool, 4, 1>(true, true, false, false)).all());
    for (const Index i : {0, 1})
      EXPECT_LT(relative_gap(maps.matrices[i] * maps.get(solver.solution(), i), b), 2e-5);
    EXPECT_GT(maps.get(solver.solution(), 2).dot(b), 0);
    EXPECT_EQ(maps.get(solver.solution(), 3).norm(), 0);
  }
}

TEST(LinearSolver, PolynomialInversesMeetTheirErrorBounds) {
  DenseMaps maps;
  maps.matrices = {matrix_of(Dice(3).spectrum(Vector::LinSpaced(6, 1, 9)))};
  const Vector exact = Dice(1).vector(6);
  const auto gap = [&](Index steps, double low) {
    LinearSolver solver;
    solver.start(maps, {.wide = maps.matrices[0] * exact}, maps.space().every(), 0);
    solver.chebyshev(steps, maps.space().all(low), maps.space().all(9));
    return relative_gap(solver.solution().wide, exact);
  };
  for (const Index steps : {1, 5, 20}) {
    EXPECT_LE(gap(steps, 1), 2 * std::pow(0.5, steps));
    EXPECT_LE(gap(steps, 9), std::pow(8.0 / 9, steps));
    EXPECT_GT(gap(steps, 9), 0.01);
  }
}

}  // namespace
}  // namespace cubimax
