#include "base/linear_algebra.h"

#include <Eigen/Eigenvalues>
#include <numbers>

namespace cubimax {

Spectrum symmetric_spectrum(const Matrix& matrix) {
  const Matrix symmetric = 0.5 * (matrix + matrix.transpose());
  const Eigen::SelfAdjointEigenSolver<Matrix> solver(symmetric);
  return {solver.eigenvalues(), solver.eigenvectors()};
}

Vector random_vector(Index size, const RandomStream& stream) {
  Vector vector(size);
  for (Index i = 0; i < size; ++i) vector[i] = stream.centred(i);
  return vector;
}

Vector random_direction(Index size, const RandomStream& stream) {
  Vector normal(size);  // by Box and Muller's transform
  for (Index i = 0; i < size; ++i) {
    normal[i] = std::sqrt(-2 * std::log1p(-stream.uniform(2 * i))) *
                std::cos(2 * std::numbers::pi * stream.uniform(2 * i + 1));
  }
  return normal.normalized();
}

}  // namespace cubimax
