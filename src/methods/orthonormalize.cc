#include "methods/orthonormalize.h"

#include <algorithm>

namespace cubimax {
namespace {

/// Modified Gram-Schmidt among the given rows. One that vanishes is replaced by a random one.
void orthonormalize_block(FloatMatrix& matrix, Range rows) {
  for (Index i = rows.begin; i < rows.end; ++i) {
    auto row = matrix.row(i);
    const float length = row.norm();
    const auto project = [&] {
      for (Index j = rows.begin; j < i; ++j) row -= row.dot(matrix.row(j)) * matrix.row(j);
    };
    project();
    if (!(row.norm() > 1e-6F * length)) {
      row = random_vector(row.size(), {0, Purpose::krylov_start, i}).cast<float>();
      project();
    }
    row *= 1 / row.norm();
  }
}

}  // namespace

void orthonormalize_rows(const Kernels& kernels, FloatMatrix& matrix) {
  constexpr Index kBlock = 16;
  constexpr int kMostPasses = 4;
  const Index n = matrix.cols();
  FloatMatrix transposed;
  FloatMatrix overlaps;
  for (Index first = 0; first < n; first += kBlock) {
    const Index count = std::min(kBlock, n - first);
    overlaps.resize(first, count);
    for (int pass = 0; pass < kMostPasses; ++pass) {
      transposed = -matrix.middleRows(first, count).transpose();
      kernels.multiply({first, n, count, {matrix.data(), n, 1}, transposed.data(), overlaps.data(), false});
      kernels.multiply(
          {count, first, n, {overlaps.data(), 1, count}, matrix.data(), &matrix(first, 0), true});
      orthonormalize_block(matrix, {first, first + count});
      // A pass that began with orthonormal rows and took little from them has left only rounding.
      if (pass > 0 && overlaps.squaredNorm() < 0.25F) break;
    }
  }
}

}  // namespace cubimax
