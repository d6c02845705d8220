#pragma once

#include "io/shard.h"
#include "models/pass.h"
#include "problems/per_sample_problem.h"

namespace cubimax {

/// f_i(x, ξ) = ℓ(h_x(ξ), label_i) − λ ‖ξ − features_i‖², with the cross-entropy ℓ. Here y_i is ξ.
class AdversarialProblem final : public PerSampleProblem {
 public:
  AdversarialProblem(const Network& network, const Shard& shard, double penalty);

  const Kernels& kernels() const override { return network_.kernels(); }
  Index x_size() const override { return network_.parameters(); }
  Index y_size() const override { return network_.inputs(); }
  double concavity() const override { return 2 * penalty_; }
  void pack(const Vector& x, Tile& packed) override;
  std::unique_ptr<SampleTile> make_tile() override;

  struct Attacked {
    double value = 0;  ///< f_i after the attack
    Index clean_class = 0;
    Index attacked_class = 0;
  };
  /// The paper's attack on each row: 40 ascent steps of min(0.1, 0.2/λ) on its f_i, unclipped. The attacked
  /// inputs are appended to `inputs`, if it is given.
  std::vector<Attacked> attack(const Vector& x, std::span<const Index> rows,
                               std::vector<double>* inputs = nullptr);

 private:
  class Samples;

  const Network& network_;
  const Shard& shard_;
  double penalty_;
  TangentPass product_;
  TangentPass scratch_;
  std::vector<WeightTerm> terms_;
  Eigen::VectorXf parameters_;
};

}  // namespace cubimax
