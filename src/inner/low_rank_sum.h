#pragma once

#include "kernels/vector_kernels.h"
#include "linalg/lanczos.h"

namespace cubimax {

/// A sum of symmetric matrices, each of which is a multiple of the identity plus a part of low rank. One
/// sample's H22 is like that if f sees y only through a few scores and a ridge. A few products then reveal
/// all of it, and the sum is a product of two matrices, where forming it by columns would take a pass for
/// each.
class LowRankSum {
 public:
  explicit LowRankSum(Index size);

  /// Returns false, and spoils the sum, if the matrix is of another kind.
  bool add(LinearMap& matrix);
  /// The sum so far. The next `add` starts another.
  const Vector& finish();

 private:
  void flush();

  Index size_;
  std::unique_ptr<VectorKernels> kernels_ = vector_kernels();
  Stack start_;
  Stack check_;
  Stack image_;
  Lanczos lanczos_;
  Matrix left_;  ///< With `right_`, the terms that wait to be added
  Matrix right_;
  Index waiting_ = 0;
  double diagonal_ = 0;
  Vector sum_;
  bool is_finished_ = true;
};

}  // namespace cubimax
