#include "base/linear_algebra.h"

#include <Eigen/Eigenvalues>
#include <Eigen/QR>

namespace cubimax {

Spectrum symmetric_spectrum(const Matrix& matrix) {
  const Matrix symmetric = 0.5 * (matrix + matrix.transpose());
  const Eigen::SelfAdjointEigenSolver<Matrix> solver(symmetric);
  return {solver.eigenvalues(), solver.eigenvectors()};
}

void orthonormalize_rows(FloatMatrix& matrix) {
  Eigen::MatrixXf columns = matrix.transpose();
  columns = Eigen::HouseholderQR<Eigen::MatrixXf>(columns).householderQ();
  matrix = columns.transpose();
}

Vector random_vector(Index size, const RandomStream& stream) {
  Vector vector(size);
  for (Index i = 0; i < size; ++i) vector[i] = stream.centred(i);
  return vector;
}

}  // namespace cubimax
