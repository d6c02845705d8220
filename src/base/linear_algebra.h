#pragma once

#include <Eigen/Core>
#include <array>
#include <span>
#include <vector>

#include "base/index.h"
#include "base/random.h"

namespace cubimax {

using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;
using FloatMatrix = Eigen::Matrix<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

struct Spectrum {
  Vector values;   ///< Ascending.
  Matrix vectors;  ///< One per column.
};

/// The eigendecomposition of a matrix's symmetric part. Only this file compiles Eigen's solver.
Spectrum symmetric_spectrum(const Matrix& matrix);

/// A small symmetric tridiagonal matrix that grows by a row at a time, without allocating.
class Tridiagonal {
 public:
  static constexpr Index kMostRows = 48;

  struct Ends {
    double least;
    double greatest;
    double residual;  ///< Of the least eigenvalue, as a Ritz value
  };

  /// Returns the extreme eigenvalues. `next` is the entry beside the diagonal in the row after this one.
  Ends extend(double diagonal, double next);

 private:
  Index rows_ = 0;
  std::array<double, kMostRows> diagonal_{};
  std::array<double, kMostRows> beside_{};
};

inline Vector to_vector(const std::vector<double>& values) {
  return Eigen::Map<const Vector>(values.data(), std::ssize(values));
}

/// The entries of a Vector or a Matrix.
template <class Dense>
auto span_of(Dense& dense) {
  return std::span(dense.data(), dense.size());
}

/// Entries uniform on [-1, 1).
Vector random_vector(Index size, const RandomStream& stream);

}  // namespace cubimax
