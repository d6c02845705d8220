#include "inner/stale_factor.h"

#include <Eigen/Cholesky>

namespace cubimax {

void StaleFactor::divide(Vector& v) const {
  Matrix::Map(factor_.data(), v.size(), v.size()).triangularView<Eigen::Lower>().solveInPlace(v);
}

void StaleFactor::divide_transposed(Vector& v) const {
  Matrix::Map(factor_.data(), v.size(), v.size()).triangularView<Eigen::Lower>().transpose().solveInPlace(v);
}

void StaleFactor::count(Index products, Index rows) {
  constexpr Index kUnavoidable = 3;  // Even a fresh factor leaves about so many.
  spent_ += static_cast<double>(std::max<Index>(products - kUnavoidable, 0) * rows);
}

void StaleFactor::renew(const Matrix& h22) {
  spent_ = 0;
  const Eigen::LLT<Matrix> cholesky(-h22);
  if (cholesky.info() == Eigen::Success && cholesky.matrixLLT().allFinite())
    factor_ = cholesky.matrixLLT().reshaped();
}

}  // namespace cubimax
