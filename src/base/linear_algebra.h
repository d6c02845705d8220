#pragma once

#include <Eigen/Core>

#include "base/index.h"
#include "base/random.h"

// Eigen's decompositions are slow to compile, so they are instantiated once, behind these functions.

namespace cubimax {

using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;
using FloatMatrix = Eigen::Matrix<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

struct Spectrum {
  Vector values;   ///< Ascending.
  Matrix vectors;  ///< One per column.
};

/// The eigendecomposition of a matrix's symmetric part.
Spectrum symmetric_spectrum(const Matrix& matrix);

/// Makes the rows of a square matrix orthonormal, in order, whatever its rank.
void orthonormalize_rows(FloatMatrix& matrix);

/// Entries uniform on [-1, 1).
Vector random_vector(Index size, const RandomStream& stream);

}  // namespace cubimax
