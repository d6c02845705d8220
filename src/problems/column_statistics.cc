#include "problems/column_statistics.h"

#include <cmath>

#include "parallel/ordered_sums.h"

namespace cubimax {
namespace {

/// 1/√(variance + floor). A variance that is mere rounding means a constant column, which gets its size
/// instead.
double factor_for(double variance, double mean_square, double floor) {
  const double spread = variance > 1e-14 * mean_square ? variance : mean_square;
  const double factor = 1 / std::sqrt(spread + floor);
  return std::isnormal(factor) ? factor : 1;
}

}  // namespace

ColumnStatistics::ColumnStatistics(Communicator& communicator, const Sampler& sampler, const Shard& shard,
                                   const std::vector<Index>& class_sizes)
    : share_(class_sizes.empty()
                 ? 0
                 : static_cast<double>(class_sizes[1]) / static_cast<double>(shard.total_rows)) {
  constexpr Index kSums = 5;  // The values and the squares of each class, and the nonzeros
  const Index columns = shard.sample_size();
  OrderedSums sums(sampler.partition(), sampler.rank());
  communicator.agree([&] { sums.reset(kSums * columns); });
  sums.reduce(communicator, [&] {
    sampler.for_each_piece({Purpose::final_batch, 0, shard.total_rows}, [&](std::span<const Index> rows) {
      for (const Index row : rows) {
        sums.select(row);
        const Index label = class_sizes.empty() ? 0 : shard.label(row);
        shard.visit_row(row, [&](auto values, Columns places) {
          for (Index i = 0; i < std::ssize(values); ++i) {
            double* column = sums.current() + kSums * (places.empty() ? i : places[i]);
            const double value = shard.scale * values[i];
            column[label] += value;
            column[2 + label] += value * value;
            column[4] += value != 0 ? 1 : 0;
          }
        });
      }
    });
  });
  const Eigen::Map<const Matrix> table(sums.total().data(), kSums, columns);
  Eigen::Vector2d weights(1 / static_cast<double>(shard.total_rows), 0);
  for (Index k = 0; k < std::ssize(class_sizes); ++k) weights[k] = 1 / static_cast<double>(class_sizes[k]);
  means_ = table.topRows(2).transpose() * weights.asDiagonal();
  squares_ = table.middleRows(2, 2).transpose() * weights.asDiagonal();
  filled_ = table.row(4) / static_cast<double>(shard.total_rows);
}

ColumnScaling ColumnStatistics::for_linear_scorer(double l2) const {
  // With a and b at the classes' mean scores, ∇²Φ = 2p(1 − p)(Σ₊ + Σ₋ + (μ₊ − μ₋)(μ₊ − μ₋)ᵀ) + l2 I.
  const Index columns = means_.rows();
  const double weight = 2 * share_ * (1 - share_);
  ColumnScaling scaling{
      1, Vector(columns), 1 / std::sqrt(weight), {{columns, means_.col(1)}, {columns + 1, means_.col(0)}}};
  for (Index j = 0; j < columns; ++j) {
    const double squares = squares_.row(j).sum();
    scaling.factors[j] = factor_for(weight * (squares - 2 * means_.row(j).prod()), weight * squares, l2);
  }
  return scaling;
}

ColumnScaling ColumnStatistics::for_linear_model(const LayerLayout& layer, double l2) const {
  return standardising(layer, l2, false);
}

ColumnScaling ColumnStatistics::for_layer(const LayerLayout& layer, double l2) const {
  return standardising(layer, l2, true);
}

ColumnScaling ColumnStatistics::standardising(const LayerLayout& layer, double l2, bool of_nonzeros) const {
  const Eigen::Vector2d shares(1 - share_, share_);
  const Vector means = means_ * shares;
  const Vector squares = squares_ * shares;
  ColumnScaling scaling{layer.units, Vector::Ones(layer.fan_in), 1, {{layer.bias_offset(), -means}}};
  for (Index j = 0; j < layer.fan_in; ++j) {
    if (filled_[j] == 0) continue;
    const double share = of_nonzeros ? filled_[j] : 1;
    scaling.factors[j] = factor_for((squares[j] - means[j] * means[j]) / share, squares[j] / share, l2);
  }
  return scaling;
}

}  // namespace cubimax
