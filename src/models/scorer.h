#pragma once

#include <array>
#include <memory>

#include "base/linear_algebra.h"
#include "models/network.h"

namespace cubimax {

/// A model that gives each row of a shard one score h, with its derivatives in the model's weights. It takes
/// up to `width` rows at a time. Vectors may go on after the weights.
class Scorer {
 public:
  using Values = std::array<double, Kernels::kMaxLanes>;

  virtual ~Scorer() = default;
  virtual Index size() const = 0;
  virtual Index width() const = 0;
  virtual double precision() const = 0;
  /// As in SharedProblem.
  virtual Index least_group() const = 0;
  virtual void prepare_point(const Vector& /*x*/) {}
  virtual void prepare_direction(const Vector& /*v*/) {}

  /// h. The calls below refer to these rows.
  virtual const Values& score(const Vector& x, std::span<const Index> rows) = 0;
  /// sum += Σ δ ∇h.
  virtual void add_gradient(const Values& delta, Vector& sum) = 0;
  /// ḣ = ∇hᵀv.
  virtual const Values& tangent(const Vector& v) = 0;
  /// sum += Σ (δ̇ ∇h + δ ∇²h v), after `tangent`.
  virtual void add_product(const Values& delta, const Values& delta_tangent, Vector& sum) = 0;
  /// Ends a run of additions to one sum, which may lag behind until then.
  virtual void flush(Vector& /*sum*/) {}
};

/// h = wᵀz, in float64. `density` is the share of the features that are stored, over all ranks.
std::unique_ptr<Scorer> linear_scorer(const Shard& shard, double density);

/// The one output of a network, in float32.
std::unique_ptr<Scorer> network_scorer(const Network& network, const Shard& shard, double density);

}  // namespace cubimax
