// The vector type of one instruction set. Like every -inl.h file here, simd.cc includes it once per set.

#if defined(CUBIMAX_KERNELS_VECTOR_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef CUBIMAX_KERNELS_VECTOR_INL_H
#undef CUBIMAX_KERNELS_VECTOR_INL_H
#else
#define CUBIMAX_KERNELS_VECTOR_INL_H
#endif

#include <hwy/highway.h>

#include "kernels/kernels.h"

// Arrays of accumulators stay in registers only if every loop over them is unrolled.
#define CUBIMAX_UNROLL _Pragma("GCC unroll 32")

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Tag = hn::CappedTag<float, Kernels::kMaxLanes>;
using Vec = hn::Vec<Tag>;
constexpr Index kLanes = static_cast<Index>(hn::MaxLanes(Tag()));

/// 32 vector registers rather than 16, which sets the size of every register block.
constexpr bool kManyRegisters = kLanes == 16 || HWY_ARCH_ARM_A64;

HWY_INLINE Vec load(const float* tile, Index feature) { return hn::Load(Tag(), tile + feature * kLanes); }
HWY_INLINE void store(Vec value, float* tile, Index feature) {
  hn::Store(value, Tag(), tile + feature * kLanes);
}
HWY_INLINE Vec splat(float value) { return hn::Set(Tag(), value); }

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
