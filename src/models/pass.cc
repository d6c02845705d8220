#include "models/pass.h"

#include <utility>

namespace cubimax {

Pass::Pass(const Network& network) : network_(network), layers_(network.depth()) {
  const Index lanes = network.kernels().lanes();
  for (Index l = 0; l < network.depth(); ++l) {
    LayerState& state = layers_[l];
    state.input.resize(network.layer(l).inputs() * lanes);
    state.samples.resize(state.input.size() + Kernels::kOverread);
    for (Tile* tile : {&state.choice, &state.slope, &state.delta}) {
      tile->resize(network.layer(l).outputs() * lanes);
    }
    if (network.activation() != Activation::relu) state.bend.resize(state.delta.size());
  }
  logits_.resize(network.classes() * lanes);
  probabilities_.resize(logits_.size());
}

Index Pass::bytes() const {
  std::size_t floats = 2 * logits_.size();
  for (const LayerState& state : layers_) {
    floats += 2 * state.input.size() + 3 * state.delta.size() + state.bend.size();
  }
  return static_cast<Index>(floats * sizeof(float));
}

void Pass::load(const Shard& shard, std::span<const Index> rows) {
  Tile& samples = layers_.front().samples;
  for (Index lane = 0; lane < network_.kernels().lanes(); ++lane) {
    const Index row = rows[std::min(lane, std::ssize(rows) - 1)];
    shard.copy_row(row, &samples[lane * network_.inputs()]);
    labels_[lane] = static_cast<float>(shard.label(row));
  }
  network_.kernels().to_tile(network_.inputs(), samples.data(), input().data());
}

void Pass::forward(const float* x) {
  const Kernels& kernels = network_.kernels();
  x_ = x;
  samples_ready_ = false;
  for (Index l = 0; l < network_.depth(); ++l) {
    LayerState& state = layers_[l];
    const bool last = l + 1 == network_.depth();
    float* out = last ? logits_.data() : layers_[l + 1].input.data();
    network_.layer(l).forward(x, state.input.data(), out, state.choice.data());
    if (last) break;
    kernels.activate(network_.activation(), network_.layer(l).outputs(), out, state.slope.data(),
                     state.bend.data());
  }
  kernels.cross_entropy(network_.classes(), logits_.data(), labels_.data(), probabilities_.data(),
                        loss_.data(), layers_.back().delta.data());
}

void Pass::backward() {
  const Kernels& kernels = network_.kernels();
  for (Index l = network_.depth() - 1; l > 0; --l) {
    const Layer& layer = network_.layer(l);
    LayerState& below = layers_[l - 1];
    set_zero(below.delta);
    layer.add_backward(x_, layers_[l].delta.data(), layers_[l].choice.data(), below.delta.data());
    if (!below.bend.empty()) {
      kernels.product(layer.inputs(), below.bend.data(), below.delta.data(), below.bend.data());
    }
    kernels.product(layer.inputs(), below.slope.data(), below.delta.data(), below.delta.data());
  }
}

void Pass::input_gradient(Tile& out) const {
  set_zero(out);
  network_.layer(0).add_backward(x_, layers_[0].delta.data(), layers_[0].choice.data(), out.data());
}

void Pass::prepare_samples() {
  if (std::exchange(samples_ready_, true)) return;
  for (Index l = 0; l < network_.depth(); ++l) {
    network_.layer(l).to_samples(layers_[l].input.data(), layers_[l].samples.data());
  }
}

void Pass::add_weight_gradient(Range lanes, float* gradient) {
  prepare_samples();
  for (Index l = 0; l < network_.depth(); ++l) {
    const LayerState& state = layers_[l];
    network_.layer(l).add_weight_gradient(state.samples.data(), state.delta.data(), state.choice.data(),
                                          lanes, gradient);
    network_.layer(l).add_bias_gradient(state.delta.data(), lanes, gradient);
  }
}

TangentPass::TangentPass(const Network& network) : network_(network), layers_(network.depth()) {
  const Index lanes = network.kernels().lanes();
  for (Index l = 0; l < network.depth(); ++l) {
    LayerState& state = layers_[l];
    state.input.resize(network.layer(l).inputs() * lanes);
    state.samples.resize(state.input.size() + Kernels::kOverread);
    state.output.resize(network.layer(l).outputs() * lanes);
    state.delta.resize(state.output.size());
  }
}

void TangentPass::run(const Pass& pass, const float* v, const Tile* u, Tile* input_part) {
  const Kernels& kernels = network_.kernels();
  samples_ready_ = false;
  has_input_direction_ = u != nullptr;
  if (u != nullptr) layers_.front().input = *u;
  forward(pass, v);

  layers_.back().delta = layers_.back().output;
  kernels.cross_entropy_curvature(network_.classes(), pass.probabilities_.data(),
                                  layers_.back().delta.data());
  for (Index l = network_.depth() - 1; l > 0; --l) {
    // δ̇ = σ′ ∘ (the tangent of ∂ℓ/∂a) + σ″ ∘ ∂ℓ/∂a ∘ ż
    LayerState& below = layers_[l - 1];
    const Pass::LayerState& base = pass.layers_[l - 1];
    const Index features = network_.layer(l).inputs();
    backward_through(l, pass, v, below.delta);
    kernels.product(features, base.slope.data(), below.delta.data(), below.delta.data());
    if (!base.bend.empty()) {
      kernels.add_product(features, base.bend.data(), below.output.data(), below.delta.data());
    }
  }
  if (input_part != nullptr) backward_through(0, pass, v, *input_part);
}

void TangentPass::forward(const Pass& pass, const float* v) {
  for (Index l = 0; l < network_.depth(); ++l) {
    // ż = V a + ḃ + W ȧ
    const Layer& layer = network_.layer(l);
    const Pass::LayerState& base = pass.layers_[l];
    LayerState& state = layers_[l];
    if (v != nullptr) {
      layer.fill_bias(v, state.output.data());
      layer.add_linear(v, base.input.data(), base.choice.data(), state.output.data());
    } else {
      set_zero(state.output);
    }
    if (input_moves(l)) {
      layer.add_linear(pass.x_, state.input.data(), base.choice.data(), state.output.data());
    }
    if (l + 1 == network_.depth()) break;
    network_.kernels().product(layer.outputs(), base.slope.data(), state.output.data(),
                               layers_[l + 1].input.data());
  }
}

void TangentPass::backward_through(Index l, const Pass& pass, const float* v, Tile& out) const {
  // Wᵀ δ̇ + Vᵀ δ
  const Pass::LayerState& base = pass.layers_[l];
  set_zero(out);
  network_.layer(l).add_backward(pass.x_, layers_[l].delta.data(), base.choice.data(), out.data());
  if (v != nullptr) network_.layer(l).add_backward(v, base.delta.data(), base.choice.data(), out.data());
}

void TangentPass::clear() {
  for (LayerState& state : layers_) {
    set_zero(state.input);
    set_zero(state.delta);
  }
  has_input_direction_ = false;
  samples_ready_ = false;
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
  samples_ready_ = false;
}

void TangentPass::add_weight_part(Pass& pass, Range lanes, float* first, float* second) {
  pass.prepare_samples();
  for (Index l = 0; l < network_.depth(); ++l) {
    const Layer& layer = network_.layer(l);
    const Pass::LayerState& base = pass.layers_[l];
    LayerState& state = layers_[l];
    layer.add_weight_gradient(base.samples.data(), state.delta.data(), base.choice.data(), lanes, first);
    layer.add_bias_gradient(state.delta.data(), lanes, first);
    if (!input_moves(l)) continue;
    if (!samples_ready_) layer.to_samples(state.input.data(), state.samples.data());
    layer.add_weight_gradient(state.samples.data(), base.delta.data(), base.choice.data(), lanes, second);
  }
  samples_ready_ = true;
}

}  // namespace cubimax
