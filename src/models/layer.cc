#include "models/layer.h"

#include <algorithm>

namespace cubimax {

Layer::Layer(const Kernels& kernels, const Layer* before, LayerLayout layout, Index inputs, Index outputs)
    : kernels_(kernels),
      layout_(std::move(layout)),
      packed_offset_(before != nullptr ? before->packed_end() : 0),
      inputs_(inputs),
      outputs_(outputs) {
  if (before != nullptr) layout_.offset = before->layout().end();
}

void Layer::pack(const float* parameters, float* x) const {
  std::copy_n(parameters + layout_.bias_offset(), layout_.units, x + packed_offset_);
  pack_weights(parameters + layout_.offset, x + packed_offset_ + layout_.units);
}

void Layer::load(const Shard& shard, std::span<const Index> rows, Tile& samples, Tile& in) const {
  for (Index lane = 0; lane < std::ssize(rows); ++lane) shard.copy_row(rows[lane], &samples[lane * inputs_]);
  kernels_.to_tile(inputs_, std::ssize(rows), samples.data(), in.data());
}

void Layer::fill_bias(const float* x, float* out) const {
  const Index run = outputs_ / layout_.units * kernels_.lanes();
  for (Index unit = 0; unit < layout_.units; ++unit) std::fill_n(out + unit * run, run, bias_in(x)[unit]);
}

OuterProducts Layer::make_products() const {
  const Index lanes = kernels_.lanes();
  return {Tile(sample_size() * lanes), Tile(outputs_ * lanes), Tile(layout_.units * lanes)};
}

void Layer::arrange(const float* in, const float* delta, const float* choice, const LaneValues& factors,
                    OuterProducts& products, float* scratch) const {
  kernels_.lane_combine(outputs_, factors.data(), delta, LaneValues().data(), delta, products.delta.data());
  products.choice = choice;
  fill_samples(in, products, scratch);
  const Index lanes = kernels_.lanes();
  const Index positions = outputs_ / layout_.units;
  for (Index unit = 0; unit < layout_.units; ++unit) {
    kernels_.lane_sum(positions, &products.delta[unit * positions * lanes],
                      &products.lane_sums[unit * lanes]);
  }
}

void Layer::add_bias_gradient(const OuterProducts& products, Range lanes, float* gradient) const {
  const Index stride = kernels_.lanes();
  for (Index lane = lanes.begin; lane < lanes.end; ++lane) {
    for (Index unit = 0; unit < layout_.units; ++unit) {
      gradient[layout_.bias_offset() + unit] += products.lane_sums[unit * stride + lane];
    }
  }
}

}  // namespace cubimax
