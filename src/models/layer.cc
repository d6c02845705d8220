#include "models/layer.h"

#include <algorithm>

namespace cubimax {

void Layer::pack(const float* parameters, float* x) const {
  float* bias = x + basis_.packed_offset;
  std::fill_n(bias, layout().units, 0.0F);
  std::copy(parameters + layout().bias_offset(), parameters + layout().end(), bias);
  pack_weights(parameters + layout().offset, x + weights_offset());
}

void Layer::forward(const Site& site, Outlet out, float* /*state*/) const {
  apply(site, weights_in(site.x), bias_in(site.x), site.in[0], out);
}

void Layer::tangent(const Site& site, const Direction& direction, Outlet out) const {
  // V a + ḃ + W ȧ, for the input a
  const float* v = direction.v;
  const float* moved = direction.in[0];
  if (v != nullptr)
    apply(site, weights_in(v), bias_in(v), site.in[0], moved != nullptr ? out.opening() : out);
  if (moved != nullptr) apply(site, weights_in(site.x), nullptr, moved, v != nullptr ? out.closing() : out);
}

void Layer::backward(const Site& site, Index /*k*/, const float* delta, Outlet out) const {
  apply_adjoint(site, weights_in(site.x), delta, out);
}

void Layer::backward_tangent(const Site& site, const Direction& direction, Index k, const float* delta,
                             const float* delta_tangent, Outlet out) const {
  // Wᵀ δ̇ + Vᵀ δ
  if (direction.v == nullptr) return backward(site, k, delta_tangent, out);
  backward(site, k, delta_tangent, out.opening());
  apply_adjoint(site, weights_in(direction.v), delta, out.closing());
}

void Layer::arrange(OuterProducts& products, float* /*scratch*/) const {
  if (!products.with_biases || !layout().has_bias) return;
  products.delta_sums.resize(layout().units * tiles().lanes());
  kernels().sum_units(basis_.outputs, products.factors.data(), products.delta, nullptr,
                      products.delta_sums.data());
}

void Layer::add_gradient(const OuterProducts& products, Range lanes, float* gradient, float* scratch) const {
  add_weight_gradient(products, lanes, gradient + layout().offset, scratch);
  if (!products.with_biases || !layout().has_bias) return;
  kernels().add_lanes(layout().units, products.delta_sums.data(), lanes, gradient + layout().bias_offset());
}

void Layer::open(const UnitRuns& runs, const float* bias, const Outlet& out) const {
  const Index floats = runs.size * tiles().lanes();
  if (out.base == nullptr) {
    std::fill_n(out.data, floats, 0.0F);
  } else if (out.base != out.data) {
    std::copy_n(out.base, floats, out.data);
  }
  const Index run = runs.run * tiles().lanes();
  for (Index unit = 0; bias != nullptr && unit < runs.units; ++unit) {
    for (float& value : std::span(out.data + unit * run, run)) value += bias[unit];
  }
}

void Layer::close(Index features, const Outlet& out) const {
  if (out.gate == nullptr && out.floor == Outlet::kNoFloor) return;
  kernels().copy(features, out.data, {out.data, nullptr, out.gate, out.floor});
}

}  // namespace cubimax
