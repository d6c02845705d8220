#pragma once

#include <memory>
#include <string>

#include "cubimax/vectors.h"

namespace cubimax {

using detail::Elementwise;

/// A matrix is stored row after row, without gaps.
struct MatrixShape {
  Index rows = 0;
  Index columns = 0;
  bool operator==(const MatrixShape&) const = default;
};

/// The float64 loops behind a formula's vector operations. Nothing needs alignment or padding, and no `out`
/// may overlap an argument.
class VectorKernels {
 public:
  virtual ~VectorKernels() = default;

  virtual double dot(Index size, const double* a, const double* b) const = 0;
  /// out = a + factor b.
  virtual void combine(Index size, const double* a, double factor, const double* b, double* out) const = 0;
  /// out += factor a.
  virtual void add_scaled(Index size, double factor, const double* a, double* out) const = 0;
  /// out += a b, entry by entry. Where b is 0 nothing is added, even if a is infinite.
  virtual void add_product(Index size, const double* a, const double* b, double* out) const = 0;
  /// The function of each entry, with its first and second derivatives.
  virtual void each(Elementwise function, Index size, const double* a, double* values, double* slopes,
                    double* bends) const = 0;

  /// out += M a, and out += Mᵀ a.
  virtual void add_matrix_product(MatrixShape shape, const double* matrix, const double* a,
                                  double* out) const = 0;
  virtual void add_transposed_product(MatrixShape shape, const double* matrix, const double* a,
                                      double* out) const = 0;
  /// out += Σ left_k right_kᵀ over `count` pairs of vectors, stored one after another. They are added in
  /// turn, so the rounding doesn't depend on how they are split among calls.
  virtual void add_outer_products(MatrixShape shape, Index count, const double* left, const double* right,
                                  double* out) const = 0;
};

/// Those of one of `instruction_sets()`.
std::unique_ptr<VectorKernels> vector_kernels(const std::string& instruction_set);

/// Those of the instruction set that `simd_kernels()` has.
std::unique_ptr<VectorKernels> vector_kernels();

}  // namespace cubimax
