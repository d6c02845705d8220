#pragma once

#include "envelope/sampler.h"
#include "io/shard.h"
#include "methods/column_metric.h"
#include "models/graph.h"
#include "parallel/communicator.h"

namespace cubimax {

/// The moments of each column, in all rows or in each of two classes, and the scalings that follow.
class ColumnStatistics {
 public:
  /// One pass over all ranks' rows, of which `class_sizes` are negative and positive. Without those, it
  /// reads no labels. Collective.
  ColumnStatistics(Communicator& communicator, const Sampler& sampler, const Shard& shard,
                   const std::vector<Index>& class_sizes = {});

  /// For AUC's x = (w, a, b). It parts a and b from w, and gives ∇²Φ a diagonal of ones.
  ColumnScaling for_linear_scorer(double l2) const;
  /// For a linear model with a bias. It centres each column, and gives it a variance of 1.
  ColumnScaling for_linear_model(const LayerLayout& layer, double l2) const;
  /// For a network's first layer. It centres each column, and gives its nonzero values a spread of about 1.
  ColumnScaling for_layer(const LayerLayout& layer, double l2) const;

 private:
  /// With `of_nonzeros`, a sparse column is measured by its nonzero values alone.
  ColumnScaling standardising(const LayerLayout& layer, double l2, bool of_nonzeros) const;

  double share_;    ///< Of positives
  Matrix means_;    ///< [column][class]
  Matrix squares_;  ///< The same for the mean squares
  Vector filled_;   ///< The share of rows in which a column isn't 0
};

}  // namespace cubimax
