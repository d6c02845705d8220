#pragma once

#include <array>
#include <memory>

#include "models/network.h"
#include "oracle/oracle.h"

namespace cubimax {

/// A model that gives each row of a shard one score h, with its derivatives in the model's weights. It takes
/// up to a tile's rows at a time, and is a workspace. Vectors may go on after the weights.
class Scorer {
 public:
  using Values = std::array<double, Kernels::kMaxLanes>;

  virtual ~Scorer() = default;

  /// h. The calls below refer to these rows.
  virtual const Values& score(const Point& x, std::span<const Index> rows) = 0;
  /// sum += Σ δ ∇h.
  virtual void add_gradient(const Values& delta, Vector& sum) = 0;
  /// ḣ = ∇hᵀv, where null is 0.
  virtual const Values& tangent(const Point* v) = 0;
  /// sum += Σ (δ̇ ∇h + δ ∇²h v), after `tangent`.
  virtual void add_product(const Values& delta, const Values& delta_tangent, Vector& sum) = 0;
  /// Ends a run of additions to one sum, which may lag behind until then.
  virtual void flush(Vector& /*sum*/) {}
};

/// h = wᵀz, in float64.
std::unique_ptr<Scorer> linear_scorer(const Shard& shard);

/// The one output of a network, in float32. Its sums are added to float64 ones after so many rows.
constexpr Index kLongestFloatSum = 128;
std::unique_ptr<Scorer> network_scorer(const Network& network, const Shard& shard);

}  // namespace cubimax
