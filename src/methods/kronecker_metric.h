#pragma once

#include <vector>

#include "methods/metric.h"
#include "models/layer.h"

namespace cubimax {

/// The metric of SOAP (Vyas and others). For each layer's gradient matrix g, running means of g gᵀ and gᵀg
/// give two eigenbases, together Q. In them, r is the running root mean square of g. Then M z = Q (d ∘ z),
/// with d ∝ (r + 0.1 mean r)^(−1/2).
class KroneckerMetric final : public Metric {
 public:
  KroneckerMetric(const std::vector<LayerLayout>& layers, const Kernels& kernels);

  void update(const Vector& g) override;
  Vector to_step(const Vector& z) override;
  Vector to_model(const Vector& g) override;

 private:
  /// One side of a layer. All three are empty if the side is too long to rotate.
  struct Factor {
    FloatMatrix moments;
    FloatMatrix basis;  ///< Eigenvectors as rows.
    FloatMatrix transposed;
    bool active() const { return basis.size() > 0; }
  };

  /// A layer as a matrix [units][fan_in + 1], with the biases in the last column.
  struct Block {
    LayerLayout layout;
    Factor left;
    Factor right;
    FloatMatrix squares;  ///< r²
    FloatMatrix scale;    ///< d
    FloatMatrix values;
    FloatMatrix scratch;
  };

  void multiply(const FloatMatrix& a, const FloatMatrix& b, FloatMatrix& out, bool accumulate = false) const;
  void add_moments(Block& block, float weight) const;
  /// One step of subspace iteration. Returns the squared overlaps of the new basis with the old one.
  FloatMatrix refresh(Factor& factor) const;
  void refresh(Block& block) const;
  /// values = left · values · right, on the active sides.
  void transform(Block& block, const FloatMatrix& left, const FloatMatrix& right) const;
  /// These apply Qᵀ and Q.
  void rotate_in(Block& block) const { transform(block, block.left.basis, block.right.transposed); }
  void rotate_out(Block& block) const { transform(block, block.left.transposed, block.right.basis); }
  static void rescale(Block& block);

  const Kernels& kernels_;
  std::vector<Block> blocks_;
  Index updates_ = 0;
  Index next_refresh_ = 1;
  double weight_ = 0;
};

}  // namespace cubimax
