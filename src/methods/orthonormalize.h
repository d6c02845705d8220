#pragma once

#include "base/linear_algebra.h"
#include "kernels/kernels.h"

namespace cubimax {

/// Makes the rows of a square matrix orthonormal, in order, whatever its rank. It is block Gram-Schmidt, done
/// twice, so that nearly all the work is in the SIMD matrix product.
void orthonormalize_rows(const Kernels& kernels, FloatMatrix& matrix);

}  // namespace cubimax
