#pragma once

#include "envelope/sampler.h"
#include "io/shard.h"
#include "methods/column_metric.h"
#include "models/layer.h"
#include "parallel/communicator.h"

namespace cubimax {

/// The moments of each column in each of two classes, and the scalings that follow for the AUC problem.
class ColumnStatistics {
 public:
  /// One pass over all ranks' rows, of which `class_sizes` are negative and positive. Collective.
  ColumnStatistics(Communicator& communicator, const Sampler& sampler, const Shard& shard,
                   const std::vector<Index>& class_sizes);

  /// For x = (w, a, b). It parts a and b from w, and gives ∇²Φ a diagonal of ones.
  ColumnScaling for_linear_scorer(double l2) const;
  /// For a network's first layer. It centres each column, and gives its nonzero values a spread of about 1.
  ColumnScaling for_layer(const LayerLayout& layer, double l2) const;

 private:
  double share_;    ///< Of positives
  Matrix means_;    ///< [column][class]
  Matrix squares_;  ///< The same for the mean squares
  Vector filled_;   ///< The share of rows in which a column isn't 0
};

}  // namespace cubimax
