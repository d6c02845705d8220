// Highway compiles this file once for each instruction set.

#include "kernels/graph_kernels.h"

#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV | HWY_SSSE3)
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/graph_kernels.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/activations-inl.h"
#include "kernels/dense_layer-inl.h"
#include "kernels/direct_convolution-inl.h"
#include "kernels/patch_convolution-inl.h"
#include "kernels/wiring-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

/// The sum of a ∘ b, or of a alone.
template <bool kProducts>
HWY_INLINE Vec sum_of_run(Index first, Index count, const float* a, const float* b) {
  Vec sums[4];
  clear(sums);
  const Index end = first + count;
  for (; first + 4 <= end; first += 4) {
    CUBIMAX_UNROLL for (Index i = 0; i < 4; ++i) {
      sums[i] = hn::MulAdd(load(a, first + i), kProducts ? load(b, first + i) : splat(1), sums[i]);
    }
  }
  for (; first < end; ++first)
    sums[0] = hn::MulAdd(load(a, first), kProducts ? load(b, first) : splat(1), sums[0]);
  return hn::Add(hn::Add(sums[0], sums[1]), hn::Add(sums[2], sums[3]));
}

class SimdGraphKernels final : public GraphKernels {
 public:
  std::unique_ptr<LinearKernel> convolution(const ConvGeometry& geometry) const override {
    using ThreeByThree = PatchConvolution<ThreeTaps, 1>;
    using FourByFour = PatchConvolution<TwoTaps, 2>;
    if (ThreeByThree::suits(geometry)) return std::make_unique<ThreeByThree>(geometry);
    if (FourByFour::suits(geometry)) return std::make_unique<FourByFour>(geometry);
    return std::make_unique<DirectConvolution>(geometry);
  }

  std::unique_ptr<LinearKernel> dense(const DenseGeometry& geometry) const override {
    return std::make_unique<DenseKernel>(geometry);
  }

  void copy(Index features, const float* a, Outlet out) const override {
    for (Index i = 0; i < features; ++i) emit(out, i, load(a, i));
  }

  void product(Index features, const float* a, const float* b, Outlet out) const override {
    for (Index i = 0; i < features; ++i) emit(out, i, hn::Mul(load(a, i), load(b, i)));
  }

  void mix(Index features, const float* alpha, const float* a, const float* beta, const float* b,
           const float* gamma, Outlet out) const override {
    const Vec first = load(alpha, 0);
    const Vec second = load(beta, 0);
    const Vec third = load(gamma, 0);
    for (Index i = 0; i < features; ++i) {
      emit(out, i, hn::MulAdd(first, load(a, i), hn::MulAdd(second, load(b, i), third)));
    }
  }

  void scale_units(const UnitRuns& runs, const float* scale, const float* shift, const float* a,
                   Outlet out) const override {
    for (Index i = 0, unit = 0; i < runs.size; unit = unit + 1 < runs.units ? unit + 1 : 0) {
      const Vec factor = splat(scale[unit]);
      const Vec term = bias_of(shift, unit);
      for (const Index end = i + runs.run; i < end; ++i) emit(out, i, hn::MulAdd(factor, load(a, i), term));
    }
  }

  void sum_units(const UnitRuns& runs, const float* factors, const float* a, const float* b,
                 float* sums) const override {
    std::fill_n(sums, runs.units * kLanes, 0.0F);
    for (Index i = 0, unit = 0; i < runs.size; i += runs.run, unit = unit + 1 < runs.units ? unit + 1 : 0) {
      const Vec sum =
          b != nullptr ? sum_of_run<true>(i, runs.run, a, b) : sum_of_run<false>(i, runs.run, a, b);
      store(hn::MulAdd(load(factors, 0), sum, load(sums, unit)), sums, unit);
    }
  }

  void add_lanes(Index features, const float* tile, Range lanes, float* totals) const override {
    add_tile_lanes(features, tile, lanes, totals);
  }

  void activate(const Pointwise& function, Index features, const float* in, Outlet out, float* slope,
                float* bend) const override {
    activate_tile(function, features, in, out, slope, bend);
  }

  void sum_sources(const Wiring& wiring, float weight, const float* in, Outlet out) const override {
    for_each_output(wiring, out, SumOfSources{weight, in});
  }

  void choose_largest(const Wiring& wiring, const float* in, Outlet out, float* choice) const override {
    for_each_output(wiring, out, LargestSource{in, choice});
  }

  void take_chosen(const Wiring& wiring, const float* choice, const float* in, Outlet out) const override {
    for_each_output(wiring, out, ChosenSource{choice, in});
  }

  void return_chosen(const Wiring& transposed, const float* choice, const float* delta,
                     Outlet out) const override {
    for_each_output(transposed, out, SumOfChoosers{choice, delta});
  }
};

GraphKernels* new_graph_kernels() { return new SimdGraphKernels; }

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
#include "kernels/dispatch.h"

namespace cubimax {

HWY_EXPORT(new_graph_kernels);

std::unique_ptr<GraphKernels> graph_kernels(const Kernels& kernels) {
  const auto make = [] { return HWY_DYNAMIC_DISPATCH(new_graph_kernels)(); };
  if (GraphKernels* chosen = dispatch_to(kernels.name(), make)) return std::unique_ptr<GraphKernels>(chosen);
  return plain_graph_kernels(kernels.lanes());
}

}  // namespace cubimax
#endif
