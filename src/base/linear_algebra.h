#pragma once

#include <Eigen/Core>
#include <span>
#include <utility>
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
/// Uniform on the unit sphere.
Vector random_direction(Index size, const RandomStream& stream);

}  // namespace cubimax
