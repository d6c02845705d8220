#pragma once

#include <vector>

#include "kernels/vector_kernels.h"

namespace cubimax::detail {

/// The kernels of every formula in this process.
inline const VectorKernels& formula_kernels() {
  static const std::unique_ptr<VectorKernels> kernels = vector_kernels();
  return *kernels;
}

/// Each sample adds an outer product to the derivative in a matrix. This gathers them, and adds many at once
/// as a product of two matrices, which reads and writes the derivative only once.
class OuterProducts {
 public:
  /// out += left rightᵀ, by the next `flush` at the latest.
  void add(MatrixShape shape, const double* left, const double* right, double* out);
  void flush();
  /// Drops what a sweep that failed has left.
  void discard() { used_ = 0; }

 private:
  struct Pile {
    MatrixShape shape;
    double* out = nullptr;
    Index count = 0;
    std::vector<double> left;
    std::vector<double> right;

    void flush();
  };

  /// Null if there are too many.
  Pile* pile_for(MatrixShape shape, double* out);

  std::vector<Pile> piles_;
  std::size_t used_ = 0;
};

}  // namespace cubimax::detail
