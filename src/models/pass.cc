#include "models/pass.h"

namespace cubimax {

WeightTerm::WeightTerm(const Network& network, Tile& scratch) : network_(network), scratch_(scratch.data()) {
  for (Index l = 0; l < network.depth(); ++l) layers_.push_back(network.layer(l).make_products());
}

void WeightTerm::add(Range lanes, float* gradient) const {
  for (Index l = first_layer_; l < network_.depth(); ++l) {
    network_.layer(l).add_weight_gradient(layers_[l], lanes, gradient, scratch_);
    if (with_biases_) network_.layer(l).add_bias_gradient(layers_[l], lanes, gradient);
  }
}

Pass::Pass(const Network& network, Tile& scratch)
    : network_(network), scratch_(scratch.data()), layers_(network.depth()) {
  const Index lanes = network.kernels().lanes();
  for (Index l = 0; l < network.depth(); ++l) {
    LayerState& state = layers_[l];
    state.input.narrow.resize(network.layer(l).inputs() * lanes);
    state.choice.resize(network.layer(l).outputs() * lanes);
    state.delta.resize(state.choice.size());
    if (network.activation() != Activation::relu) state.slope = state.bend = state.delta;
  }
  rows_.resize(input().narrow.size());
  logits_.resize(network.classes() * lanes);
  probabilities_.resize(logits_.size());
}

Index Pass::bytes() const {
  std::size_t floats = rows_.size() + 2 * logits_.size();
  for (const LayerState& state : layers_) {
    floats += state.input.narrow.size() + 2 * state.delta.size() + 2 * state.bend.size();
  }
  return static_cast<Index>(floats * sizeof(float));
}

void Pass::load(const Shard& shard, std::span<const Index> rows) {
  for (const Index row : rows) shard.prefetch_row(row);
  for (Index lane = 0; lane < std::ssize(rows); ++lane) {
    std::fill(labels_.begin() + lane, labels_.end(),
              static_cast<float>(shard.block_of(rows[lane]).label_value(rows[lane])));
  }
  network_.layer(0).load(shard, rows, rows_, input().narrow);
}

void Pass::propagate(const float* x) {
  const Kernels& kernels = network_.kernels();
  const bool relu = network_.activation() == Activation::relu;
  x_ = x;
  for (Index l = 0; l < network_.depth(); ++l) {
    LayerState& state = layers_[l];
    const bool last = l + 1 == network_.depth();
    float* out = last ? logits_.data() : layers_[l + 1].input.narrow.data();
    network_.layer(l).forward(x, state.input.narrow.data(), relu && !last, out, state.choice.data(),
                              scratch_);
    if (relu || last) continue;
    kernels.activate(network_.activation(), network_.layer(l).outputs(), out, state.slope.data(),
                     state.bend.data());
  }
}

void Pass::forward(const float* x) {
  propagate(x);
  network_.kernels().cross_entropy(network_.classes(), logits_.data(), labels_.data(), probabilities_.data(),
                                   loss_.data(), layers_.back().delta.data());
}

void Pass::apply_slope(Index l, const Tile& values, Tile& out) const {
  const Index features = network_.layer(l).outputs();
  if (layers_[l].slope.empty()) {
    network_.kernels().gate(features, layers_[l + 1].input.narrow.data(), values.data(), out.data());
  } else {
    network_.kernels().product(features, layers_[l].slope.data(), values.data(), out.data());
  }
}

void Pass::backward() {
  for (Index l = network_.depth() - 1; l > 0; --l) {
    const Layer& layer = network_.layer(l);
    LayerState& below = layers_[l - 1];
    set_zero(below.delta);
    layer.add_backward(x_, layers_[l].delta.data(), layers_[l].choice.data(), below.delta.data(), scratch_);
    if (!below.bend.empty()) {
      network_.kernels().product(layer.inputs(), below.bend.data(), below.delta.data(), below.bend.data());
    }
    apply_slope(l - 1, below.delta, below.delta);
  }
}

void Pass::add_input_gradient(Tile& out) const {
  network_.layer(0).add_backward(x_, layers_[0].delta.data(), layers_[0].choice.data(), out.data(), scratch_);
}

void Pass::weight_gradient(const LaneValues& factors, WeightTerm& term) const {
  term.first_layer_ = 0;
  term.with_biases_ = true;
  for (Index l = 0; l < network_.depth(); ++l) {
    const LayerState& state = layers_[l];
    network_.layer(l).arrange(state.input.narrow.data(), state.delta.data(), state.choice.data(), factors,
                              term.layers_[l], scratch_);
  }
}

TangentPass::TangentPass(const Network& network, Tile& scratch)
    : network_(network), scratch_(scratch.data()), layers_(network.depth()) {
  const Index lanes = network.kernels().lanes();
  for (Index l = 0; l < network.depth(); ++l) {
    LayerState& state = layers_[l];
    state.input.resize(network.layer(l).inputs() * lanes);
    state.output.resize(network.layer(l).outputs() * lanes);
    state.delta.resize(state.output.size());
  }
}

void TangentPass::run(const Pass& pass, const float* v, const Tile* u, Tile* input_part) {
  forward(pass, v, u);
  output_delta() = output();
  network_.kernels().cross_entropy_curvature(network_.classes(), pass.probabilities_.data(),
                                             output_delta().data());
  backward(pass, v);
  if (input_part != nullptr) backward_through(0, pass, v, *input_part);
}

void TangentPass::backward(const Pass& pass, const float* v) {
  const Kernels& kernels = network_.kernels();
  for (Index l = network_.depth() - 1; l > 0; --l) {
    // δ̇ = σ′ ∘ (the tangent of ∂ℓ/∂a) + σ″ ∘ ∂ℓ/∂a ∘ ż
    LayerState& below = layers_[l - 1];
    const Pass::LayerState& base = pass.layers_[l - 1];
    const Index features = network_.layer(l).inputs();
    backward_through(l, pass, v, below.delta);
    pass.apply_slope(l - 1, below.delta, below.delta);
    if (!base.bend.empty()) {
      kernels.add_product(features, base.bend.data(), below.output.data(), below.delta.data());
    }
  }
}

void TangentPass::forward(const Pass& pass, const float* v, const Tile* u) {
  has_input_direction_ = u != nullptr;
  if (u != nullptr) layers_.front().input = *u;
  for (Index l = 0; l < network_.depth(); ++l) {
    // ż = V a + ḃ + W ȧ
    const Layer& layer = network_.layer(l);
    const Pass::LayerState& base = pass.layers_[l];
    LayerState& state = layers_[l];
    if (v != nullptr) {
      layer.fill_bias(v, state.output.data());
      layer.add_linear(v, base.input.narrow.data(), base.choice.data(), state.output.data(), scratch_);
    } else {
      set_zero(state.output);
    }
    if (input_moves(l)) {
      layer.add_linear(pass.x_, state.input.data(), base.choice.data(), state.output.data(), scratch_);
    }
    if (l + 1 == network_.depth()) break;
    pass.apply_slope(l, state.output, layers_[l + 1].input);
  }
}

void TangentPass::backward_through(Index l, const Pass& pass, const float* v, Tile& out) const {
  // Wᵀ δ̇ + Vᵀ δ
  const Pass::LayerState& base = pass.layers_[l];
  set_zero(out);
  network_.layer(l).add_backward(pass.x_, layers_[l].delta.data(), base.choice.data(), out.data(), scratch_);
  if (v != nullptr)
    network_.layer(l).add_backward(v, base.delta.data(), base.choice.data(), out.data(), scratch_);
}

void TangentPass::add(const TangentPass& other) {
  const LaneValues one(1);
  const auto add_tile = [&](Index features, const Tile& from, Tile& to) {
    network_.kernels().lane_combine(features, one.data(), from.data(), one.data(), to.data(), to.data());
  };
  for (Index l = 0; l < network_.depth(); ++l) {
    add_tile(network_.layer(l).outputs(), other.layers_[l].delta, layers_[l].delta);
    if (!other.input_moves(l)) continue;
    if (!input_moves(l)) set_zero(layers_[l].input);
    add_tile(network_.layer(l).inputs(), other.layers_[l].input, layers_[l].input);
  }
  has_input_direction_ = has_input_direction_ || other.has_input_direction_;
}

void TangentPass::weight_part(const Pass& pass, const LaneValues& factors, WeightTerm& first,
                              WeightTerm& second) const {
  first.first_layer_ = 0;
  first.with_biases_ = true;
  second.first_layer_ = input_moves(0) ? 0 : 1;
  second.with_biases_ = false;
  for (Index l = 0; l < network_.depth(); ++l) {
    const Layer& layer = network_.layer(l);
    const Pass::LayerState& base = pass.layers_[l];
    layer.arrange(base.input.narrow.data(), layers_[l].delta.data(), base.choice.data(), factors,
                  first.layers_[l], scratch_);
    if (!input_moves(l)) continue;
    layer.arrange(layers_[l].input.data(), base.delta.data(), base.choice.data(), factors, second.layers_[l],
                  scratch_);
  }
}

}  // namespace cubimax
