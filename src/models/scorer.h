#pragma once

#include <array>
#include <memory>

#include "models/network.h"
#include "oracle/oracle.h"

namespace cubimax {

/// A model that gives each row of a shard one or more scores h, with their derivatives in the model's
/// weights. It takes a few rows at a time, and is a workspace. Vectors may go on after the weights.
class Scorer {
 public:
  /// [row][output]
  using Values = std::span<const double>;

  virtual ~Scorer() = default;

  /// h. The calls below refer to these rows.
  virtual Values score(const Point& x, std::span<const Index> rows) = 0;
  /// ḣ = ∇hᵀv, where null is 0.
  virtual Values tangent(const Point* v) = 0;

  /// Makes each row's term δ ∇h. The arguments of these two must last until the terms are added.
  virtual void take_gradient(Values delta) = 0;
  /// Makes it δ̇ ∇h + δ ∇²h v, after `tangent`.
  virtual void take_product(Values delta, Values delta_tangent) = 0;
  /// Adds the terms of those of the rows.
  virtual void add(Range samples, Vector& sum) = 0;
  /// Ends a run of additions to one sum, which may lag behind until then.
  virtual void flush(Vector& /*sum*/) {}
};

/// h = W z, and then + b if it has `biases`, in float64, for any number of rows.
std::unique_ptr<Scorer> linear_scorer(const Shard& shard, Index outputs = 1, bool biases = false);

/// A network's outputs, in float32, for a tile of rows. Its sums are added to float64 ones after so many
/// rows.
constexpr Index kLongestFloatSum = 128;
std::unique_ptr<Scorer> network_scorer(const Network& network, const Shard& shard);

}  // namespace cubimax
