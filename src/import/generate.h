#pragma once

#include "import/job.h"

// Each writes `samples` training rows, a block at a time. Images and sparse rows also get min(N/5, 10000)
// test rows.

namespace cubimax {

struct Generation {
  Index samples = 0;
  std::uint64_t seed = 0;
  Hdf5File& output;
  Progress progress;
};

/// The synthetic problem's rows (A_i, B_i), uniform on [0.5, 1.5).
void generate_synthetic(const Generation& job);

/// uint8 [1, 28, 28] in ten classes: a class's own four strokes, of which one may be another's, shifted and
/// noisy.
void generate_images(const Generation& job);

struct SparseShape {
  Index columns = 100000;
  Index per_row = 32;
};

/// Two classes, of which about a tenth are positive, by a hidden linear score and noise. Early columns are
/// common and late ones rare, as words are.
void generate_sparse(const Generation& job, const SparseShape& shape);

}  // namespace cubimax
