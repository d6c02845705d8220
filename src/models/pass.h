#pragma once

#include <span>
#include <vector>

#include "io/shard.h"
#include "kernels/tile.h"
#include "models/network.h"

namespace cubimax {

/// The forward and backward passes of the cross-entropy ℓ over one tile. Layer l maps a_l to z_l, and
/// a_{l+1} = σ(z_l).
class Pass {
 public:
  explicit Pass(const Network& network);

  Tile& input() { return layers_.front().input; }
  const LaneValues& loss() const { return loss_; }
  const Tile& logits() const { return logits_; }
  Index bytes() const;

  /// Takes the input and the labels from one to `lanes` rows. The last row fills the other lanes.
  void load(const Shard& shard, std::span<const Index> rows);
  /// `x` must outlive the use of the results.
  void forward(const float* x);
  /// δ_l = ∂ℓ/∂z_l for every layer, after `forward`.
  void backward();
  /// out = ∂ℓ/∂input, after `backward`.
  void input_gradient(Tile& out) const;
  /// gradient += ∂ℓ/∂x over the given lanes, after `backward`.
  void add_weight_gradient(Range lanes, float* gradient);

 private:
  friend class TangentPass;

  struct LayerState {
    Tile input;    ///< a_l
    Tile samples;  ///< a_l by sample, made on demand
    Tile choice;
    Tile slope;  ///< σ′(z_l)
    Tile bend;   ///< σ″(z_l), times ∂ℓ/∂a_{l+1} after `backward`. Empty under ReLU.
    Tile delta;  ///< δ_l
  };

  void prepare_samples();

  const Network& network_;
  const float* x_ = nullptr;
  std::vector<LayerState> layers_;
  Tile logits_;
  Tile probabilities_;
  LaneValues labels_;
  LaneValues loss_;
  bool samples_ready_ = false;
};

/// The derivative of a Pass along v in the weights and u in the input (Pearlmutter's R operator), which gives
/// the products of ℓ's Hessian with (v, u).
class TangentPass {
 public:
  explicit TangentPass(const Network& network);

  /// Needs `pass.backward()`. Either direction may be null, for zero. If `input_part` is given, it gets the
  /// product's rows that belong to the input.
  void run(const Pass& pass, const float* v, const Tile* u, Tile* input_part);
  /// Makes this the pass along no direction.
  void clear();
  /// Makes this the pass along the sum of both directions.
  void add(const TangentPass& other);
  /// Adds the product's rows that belong to the weights, over the given lanes. Its two terms, δ̇ aᵀ and δ ȧᵀ,
  /// have a sum each: in a common one, the order of addition would depend on where tiles end.
  void add_weight_part(Pass& pass, Range lanes, float* first, float* second);

 private:
  struct LayerState {
    Tile input;    ///< ȧ_l
    Tile samples;  ///< ȧ_l by sample, made on demand
    Tile output;   ///< ż_l
    Tile delta;    ///< δ̇_l
  };

  void forward(const Pass& pass, const float* v);
  /// out = the tangent of ∂ℓ/∂a_l.
  void backward_through(Index l, const Pass& pass, const float* v, Tile& out) const;
  bool input_moves(Index l) const { return l > 0 || has_input_direction_; }

  const Network& network_;
  std::vector<LayerState> layers_;
  bool has_input_direction_ = false;
  bool samples_ready_ = false;
};

}  // namespace cubimax
