#pragma once

#include <span>
#include <vector>

#include "io/shard.h"
#include "linalg/space.h"
#include "models/network.h"

// Each class here borrows a `Network::make_scratch`, which all those of one thread may share.

namespace cubimax {

/// One term of a derivative in the weights, for one tile: a product delta inᵀ in each layer.
class WeightTerm {
 public:
  WeightTerm(const Network& network, Tile& scratch);

  /// gradient += the term, over the given lanes.
  void add(Range lanes, float* gradient) const;

 private:
  friend class Pass;
  friend class TangentPass;

  const Network& network_;
  float* scratch_;
  std::vector<OuterProducts> layers_;
  Index first_layer_ = 0;  ///< The term is zero in those before.
  bool with_biases_ = true;
};

/// The forward and backward passes of the cross-entropy ℓ over one tile. Layer l maps a_l to z_l, and
/// a_{l+1} = σ(z_l).
class Pass {
 public:
  Pass(const Network& network, Tile& scratch);

  Stack& input() { return layers_.front().input; }
  const LaneValues& loss() const { return loss_; }
  const Tile& logits() const { return logits_; }
  Index bytes() const;

  /// Takes the input and the labels from one to `lanes` rows. The last row fills the other lanes.
  void load(const Shard& shard, std::span<const Index> rows);
  /// The logits. `x` is packed, and must outlive the use of the results.
  void propagate(const float* x);
  /// `propagate`, and then the cross-entropy.
  void forward(const float* x);
  /// ∂ℓ/∂logits. A loss of the caller's own sets it after `propagate`.
  Tile& output_delta() { return layers_.back().delta; }
  /// δ_l = ∂ℓ/∂z_l for every layer, after `forward`.
  void backward();
  /// out += ∂ℓ/∂input, after `backward`.
  void add_input_gradient(Tile& out) const;
  /// term = ∂ℓ/∂x, with each lane times its factor, after `backward`.
  void weight_gradient(const LaneValues& factors, WeightTerm& term) const;

 private:
  friend class TangentPass;

  struct LayerState {
    Stack input;  ///< a_l
    Tile choice;
    Tile slope;  ///< σ′(z_l). Empty under ReLU, as is `bend`.
    Tile bend;   ///< σ″(z_l), times ∂ℓ/∂a_{l+1} after `backward`.
    Tile delta;  ///< δ_l
  };

  /// out = σ′(z_l) ∘ values.
  void apply_slope(Index l, const Tile& values, Tile& out) const;

  const Network& network_;
  float* scratch_;
  const float* x_ = nullptr;
  std::vector<LayerState> layers_;
  Tile rows_;  ///< The input by sample, on its way into the tile.
  Tile logits_;
  Tile probabilities_;
  LaneValues labels_;
  LaneValues loss_;
};

/// The derivative of a Pass along v in the weights and u in the input (Pearlmutter's R operator), which gives
/// the products of ℓ's Hessian with (v, u).
class TangentPass {
 public:
  TangentPass(const Network& network, Tile& scratch);

  /// Needs `pass.backward()`. `v` is packed. Either direction may be null, for zero. If `input_part` is
  /// given, it gets the product's rows that belong to the input.
  void run(const Pass& pass, const float* v, const Tile* u, Tile* input_part);
  // The parts of `run`, for a loss of the caller's own, which sets `output_delta` between them.
  void forward(const Pass& pass, const float* v, const Tile* u);
  const Tile& output() const { return layers_.back().output; }
  Tile& output_delta() { return layers_.back().delta; }
  void backward(const Pass& pass, const float* v);
  /// Makes this the pass along the sum of both directions.
  void add(const TangentPass& other);
  /// The product's rows that belong to the weights, with each lane times its factor. Its two terms, δ̇ aᵀ and
  /// δ ȧᵀ, need a sum each: in a common one, the order of addition would depend on where tiles end.
  void weight_part(const Pass& pass, const LaneValues& factors, WeightTerm& first, WeightTerm& second) const;

 private:
  struct LayerState {
    Tile input;   ///< ȧ_l
    Tile output;  ///< ż_l
    Tile delta;   ///< δ̇_l
  };

  /// out = the tangent of ∂ℓ/∂a_l.
  void backward_through(Index l, const Pass& pass, const float* v, Tile& out) const;
  bool input_moves(Index l) const { return l > 0 || has_input_direction_; }

  const Network& network_;
  float* scratch_;
  std::vector<LayerState> layers_;
  bool has_input_direction_ = false;
};

}  // namespace cubimax
