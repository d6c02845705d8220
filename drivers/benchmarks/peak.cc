// Highway compiles this file once for each instruction set.

#include "peak.h"

#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV | HWY_SSSE3)
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "peak.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/vector-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

Index run_chains() {
  constexpr Index kChains = 12;  // More than the latency times the ports, and fewer than the registers.
  constexpr Index kSteps = 100000;
  // The compiler may neither know the input nor drop the result.
  volatile float hidden = 0.5F;
  const Vec factor = splat(hidden);
  Vec chains[kChains];
  CUBIMAX_UNROLL for (Vec& chain : chains) chain = splat(hidden);
  for (Index step = 0; step < kSteps; ++step) {
    CUBIMAX_UNROLL for (Vec& chain : chains) chain = hn::MulAdd(chain, factor, factor);
  }
  CUBIMAX_UNROLL for (const Vec& chain : chains) hidden = hn::GetLane(chain);
  return 2 * kLanes * kChains * kSteps;
}

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace cubimax {

HWY_EXPORT(run_chains);

Index multiply_and_add(const std::string& instruction_set) {
  for (const auto target : hwy::SupportedAndGeneratedTargets()) {
    if (instruction_set == hwy::TargetName(target)) hwy::SetSupportedTargetsForTest(target);
  }
  const Index operations = HWY_DYNAMIC_DISPATCH(run_chains)();
  hwy::SetSupportedTargetsForTest(0);
  return operations;
}

}  // namespace cubimax
#endif
