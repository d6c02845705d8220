#include "kernels/vector_kernels.h"

#include <gtest/gtest.h>

#include <array>
#include <limits>
#include <random>

#include "kernels/kernels.h"

namespace cubimax {
namespace {

using Doubles = std::vector<double>;

/// The same contract in scalar loops.
class PlainVectorKernels final : public VectorKernels {
 public:
  double dot(Index size, const double* a, const double* b) const override {
    double sum = 0;
    for (Index j = 0; j < size; ++j) sum += a[j] * b[j];
    return sum;
  }
  void combine(Index size, const double* a, double factor, const double* b, double* out) const override {
    for (Index j = 0; j < size; ++j) out[j] = a[j] + factor * b[j];
  }
  void add_scaled(Index size, double factor, const double* a, double* out) const override {
    for (Index j = 0; j < size; ++j) out[j] += factor * a[j];
  }
  void add_product(Index size, const double* a, const double* b, double* out) const override {
    for (Index j = 0; j < size; ++j) out[j] += b[j] == 0 ? 0 : a[j] * b[j];
  }
  void each(Elementwise function, Index size, const double* a, double* values, double* slopes,
            double* bends) const override {
    for (Index j = 0; j < size; ++j) std::tie(values[j], slopes[j], bends[j]) = curve(function, a[j]);
  }
  void add_matrix_product(MatrixShape shape, const double* matrix, const double* a,
                          double* out) const override {
    for (Index i = 0; i < shape.rows; ++i) out[i] += dot(shape.columns, matrix + i * shape.columns, a);
  }
  void add_transposed_product(MatrixShape shape, const double* matrix, const double* a,
                              double* out) const override {
    for (Index i = 0; i < shape.rows; ++i) add_scaled(shape.columns, a[i], matrix + i * shape.columns, out);
  }
  void add_outer_products(MatrixShape shape, Index count, const double* left, const double* right,
                          double* out) const override {
    for (Index k = 0; k < count; ++k) {
      for (Index i = 0; i < shape.rows; ++i)
        add_scaled(shape.columns, left[k * shape.rows + i], right + k * shape.columns,
                   out + i * shape.columns);
    }
  }

 private:
  static std::tuple<double, double, double> curve(Elementwise function, double a) {
    const double up = 1 / (1 + std::exp(-a));
    const double down = 1 / (1 + std::exp(a));
    const double t = std::tanh(a);
    switch (function) {
      case Elementwise::exp:
        return {std::exp(a), std::exp(a), std::exp(a)};
      case Elementwise::log:
        return {std::log(a), 1 / a, -1 / (a * a)};
      case Elementwise::tanh:
        return {t, 1 - t * t, -2 * t * (1 - t * t)};
      case Elementwise::sigmoid:
        return {up, up * down, up * down * (down - up)};
      case Elementwise::softplus:
        return {a > 40 ? a : std::log1p(std::exp(a)), up, up * down};
      case Elementwise::relu:
        break;
    }
    return {a <= 0 ? 0 : a, a <= 0 ? 0 : 1, 0};
  }
};

class VectorKernelsTest : public testing::TestWithParam<std::string> {
 protected:
  Doubles random(Index size) {
    Doubles values(size);
    for (double& value : values) value = std::uniform_real_distribution(-2.0, 2.0)(engine_);
    return values;
  }

  /// `call(kernels, out)` must change those entries, and none beside them, as the plain twin does.
  template <class Call>
  void expect_twins(Index size, Call call) {
    constexpr Index kMargin = 9;
    Doubles actual = random(size + 2 * kMargin);
    Doubles expected = actual;
    call(*simd_, &actual[kMargin]);
    call(PlainVectorKernels(), &expected[kMargin]);
    for (std::size_t j = 0; j < actual.size(); ++j) {
      if (actual[j] == expected[j] || (std::isnan(actual[j]) && std::isnan(expected[j]))) continue;
      ASSERT_TRUE(std::isfinite(expected[j])) << actual[j] << " at " << j << " of " << size;
      ASSERT_NEAR(actual[j], expected[j], 1e-13 * (1 + std::abs(expected[j]))) << j << " of " << size;
    }
  }

  std::unique_ptr<VectorKernels> simd_ = vector_kernels(GetParam());
  std::mt19937 engine_{1};
};

TEST_P(VectorKernelsTest, VectorsOfEverySize) {
  for (Index size = 0; size < 80; ++size) {
    Doubles a = random(size);
    Doubles b = random(size);
    expect_twins(1, [&](const VectorKernels& k, double* out) { *out = k.dot(size, a.data(), b.data()); });
    expect_twins(size,
                 [&](const VectorKernels& k, double* out) { k.combine(size, a.data(), -3, b.data(), out); });
    expect_twins(size, [&](const VectorKernels& k, double* out) { k.add_scaled(size, 3, a.data(), out); });
    for (Index j = 0; j < size; j += 3)
      std::tie(a[j], b[j]) = std::pair(std::numeric_limits<double>::infinity(), 0);
    expect_twins(size,
                 [&](const VectorKernels& k, double* out) { k.add_product(size, a.data(), b.data(), out); });
  }
}

TEST_P(VectorKernelsTest, FunctionsHoldOnTheWholeLine) {
  constexpr double kInfinity = std::numeric_limits<double>::infinity();
  const Doubles extremes = {0,    1e-150, -1e-20, 30,    -30,       699,        709,
                            -720, 1e4,    -1e4,   1e305, kInfinity, -kInfinity, std::nan("")};
  using enum Elementwise;
  for (const Elementwise function : {exp, log, tanh, sigmoid, softplus, relu}) {
    for (Index size = 1; size < 20; ++size) {
      for (const double extreme : extremes) {
        SCOPED_TRACE(testing::Message() << "function " << static_cast<int>(function) << " at " << extreme);
        Doubles a = random(size);
        for (double& value : a) value = function == log ? std::abs(value) : value;
        a[engine_() % size] = extreme;
        expect_twins(3 * size, [&](const VectorKernels& k, double* out) {
          k.each(function, size, a.data(), out, out + size, out + 2 * size);
        });
      }
    }
  }
}

TEST_P(VectorKernelsTest, MatricesOfEveryShape) {
  for (const Index rows : {1, 2, 4, 7, 8, 19}) {
    for (Index columns = 0; columns < 130; ++columns) {
      const MatrixShape shape{rows, columns};
      const Doubles matrix = random(rows * columns);
      const Doubles left = random(5 * rows);
      const Doubles right = random(5 * columns);
      expect_twins(rows, [&](const VectorKernels& k, double* out) {
        k.add_matrix_product(shape, matrix.data(), right.data(), out);
      });
      expect_twins(columns, [&](const VectorKernels& k, double* out) {
        k.add_transposed_product(shape, matrix.data(), left.data(), out);
      });
      expect_twins(rows * columns, [&](const VectorKernels& k, double* out) {
        k.add_outer_products(shape, 5, left.data(), right.data(), out);
      });

      Doubles at_once = matrix;
      Doubles in_parts = matrix;
      simd_->add_outer_products(shape, 5, left.data(), right.data(), at_once.data());
      simd_->add_outer_products(shape, 2, left.data(), right.data(), in_parts.data());
      simd_->add_outer_products(shape, 3, left.data() + 2 * rows, right.data() + 2 * columns,
                                in_parts.data());
      ASSERT_EQ(at_once, in_parts);
    }
  }
}

INSTANTIATE_TEST_SUITE_P(EverySet, VectorKernelsTest, testing::ValuesIn(instruction_sets()),
                         [](const auto& set) { return set.param; });

}  // namespace
}  // namespace cubimax
