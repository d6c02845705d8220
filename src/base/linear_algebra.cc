#include "base/linear_algebra.h"

#include <Eigen/Eigenvalues>

namespace cubimax {

Spectrum symmetric_spectrum(const Matrix& matrix) {
  const Matrix symmetric = 0.5 * (matrix + matrix.transpose());
  const Eigen::SelfAdjointEigenSolver<Matrix> solver(symmetric);
  return {solver.eigenvalues(), solver.eigenvectors()};
}

Tridiagonal::Ends Tridiagonal::extend(double diagonal, double next) {
  diagonal_.at(rows_) = diagonal;
  beside_[rows_++] = next;
  using Small = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, 0, kMostRows, kMostRows>;
  Eigen::SelfAdjointEigenSolver<Small> solver;
  solver.computeFromTridiagonal(Vector::Map(diagonal_.data(), rows_), Vector::Map(beside_.data(), rows_ - 1));
  return {solver.eigenvalues()[0], solver.eigenvalues()[rows_ - 1],
          std::abs(next * solver.eigenvectors()(rows_ - 1, 0))};
}

Vector random_vector(Index size, const RandomStream& stream) {
  Vector vector(size);
  for (Index i = 0; i < size; ++i) vector[i] = stream.centred(i);
  return vector;
}

}  // namespace cubimax
