// Highway compiles this file once for each instruction set, and picks one at run time.

#include <algorithm>
#include <array>
#include <cstdlib>
#include <utility>

#include "base/error.h"
#include "base/text.h"
#include "kernels/kernels.h"

// Scalable vectors can't be array elements, which register blocks need; those processors also have NEON.
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV | HWY_SSSE3)
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/simd.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/conv_backward-inl.h"
#include "kernels/conv_forward-inl.h"
#include "kernels/conv_lane_weights-inl.h"
#include "kernels/conv_weights-inl.h"
#include "kernels/dense-inl.h"
#include "kernels/pointwise-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

class SimdKernels final : public Kernels {
 public:
  std::string name() const override { return hwy::TargetName(HWY_TARGET); }
  Index lanes() const override { return kLanes; }

  Index conv_packed_size(const ConvShape& shape) const override { return winograd::packed_size(shape); }
  Index conv_scratch_size(const ConvShape& shape) const override {
    return std::max(winograd::scratch_size(shape), patch_scratch_size(shape));
  }

  void conv_pack(const ConvShape& shape, const float* weights, float* packed) const override {
    winograd::pack(shape, weights, packed);
  }

  void conv_forward(const Convolution& conv, const float* bias, float floor, const float* in, float* out,
                    float* choice) const override {
    for_each_window(conv, in, KeepLargest{bias, floor, out, choice});
  }

  void conv_tangent(const Convolution& conv, const float* in, const float* choice,
                    float* out) const override {
    for_each_window(conv, in, AddChosen{choice, out});
  }

  void conv_backward(const Convolution& conv, const float* delta, const float* choice,
                     float* in_delta) const override {
    backward_convolution(conv, delta, choice, in_delta);
  }

  void conv_lane_gradients(const ConvShape& shape, float* scratch, const float* in, const float* delta,
                           const float* choice, float* gradients) const override {
    convolution_lane_gradients(shape, scratch, in, delta, choice, gradients);
  }

  Index conv_sample_size(const ConvShape& shape) const override { return pixel_sample_size(shape); }

  void conv_to_samples(const ConvShape& shape, const float* in, float* samples) const override {
    tile_to_pixels(shape, in, samples);
  }

  void conv_weight_gradient(const ConvShape& shape, float* scratch, const float* samples, const float* delta,
                            const float* choice, Range lanes, float* gradient) const override {
    convolution_weight_gradient(shape, scratch, samples, delta, choice, lanes, gradient);
  }

  void multiply(const MatrixProduct& product) const override { multiply_matrices(product); }

  void to_tile(Index features, Index count, const float* samples, float* tile) const override {
    samples_to_tile(features, count, samples, tile);
  }

  void cross_entropy(Index classes, const float* logits, const float* labels, float* probabilities,
                     float* loss, float* delta) const override {
    softmax_cross_entropy(classes, logits, labels, probabilities, loss, delta);
  }

  void cross_entropy_curvature(Index classes, const float* probabilities, float* tangent) const override {
    softmax_curvature(classes, probabilities, tangent);
  }

  void apply(Elementary function, std::span<double> values) const override {
    switch (function) {
      case Elementary::exp:
        return apply_wide<Elementary::exp>(values);
      case Elementary::expm1:
        return apply_wide<Elementary::expm1>(values);
      case Elementary::log1p:
        return apply_wide<Elementary::log1p>(values);
    }
  }

  void lane_dot(Index features, const float* a, const float* b, float* out) const override {
    Vec even = splat(0);
    Vec odd = splat(0);
    for (Index i = 0; i + 1 < features; i += 2) {
      even = hn::MulAdd(load(a, i), load(b, i), even);
      odd = hn::MulAdd(load(a, i + 1), load(b, i + 1), odd);
    }
    if (features % 2 == 1) even = hn::MulAdd(load(a, features - 1), load(b, features - 1), even);
    store(hn::Add(even, odd), out, 0);
  }

  void lane_combine(Index features, const float* alpha, const float* a, const float* beta, const float* b,
                    float* out) const override {
    const Vec first = load(alpha, 0);
    const Vec second = load(beta, 0);
    for (Index i = 0; i < features; ++i) {
      store(hn::MulAdd(first, load(a, i), hn::Mul(second, load(b, i))), out, i);
    }
  }
};

Kernels* new_kernels() { return new SimdKernels; }

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
#include "kernels/dispatch.h"

namespace cubimax {

HWY_EXPORT(new_kernels);

std::vector<std::string> instruction_sets() {
  const std::scoped_lock lock(dispatch_mutex());
  std::vector<std::string> names;
  for (const auto target : hwy::SupportedAndGeneratedTargets()) names.emplace_back(hwy::TargetName(target));
  return names;
}

std::unique_ptr<Kernels> simd_kernels(const std::string& instruction_set) {
  const auto make = [] { return HWY_DYNAMIC_DISPATCH(new_kernels)(); };
  if (Kernels* kernels = dispatch_to(instruction_set, make)) return std::unique_ptr<Kernels>(kernels);
  throw input_error(
      "CUBIMAX_SIMD: this processor has no instruction set \"{}\". Unset it, or choose from {}.",
      instruction_set, join(instruction_sets(), ", "));
}

std::unique_ptr<Kernels> simd_kernels() {
  const char* named = std::getenv("CUBIMAX_SIMD");
  if (named != nullptr && *named != '\0') return simd_kernels(named);
  const std::scoped_lock lock(dispatch_mutex());
  return std::unique_ptr<Kernels>(HWY_DYNAMIC_DISPATCH(new_kernels)());
}

}  // namespace cubimax
#endif
