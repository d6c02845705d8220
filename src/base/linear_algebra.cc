#include "base/linear_algebra.h"

#include <Eigen/Eigenvalues>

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

}  // namespace cubimax
