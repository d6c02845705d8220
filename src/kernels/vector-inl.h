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

/// The lanes that `transpose_block` takes at once. Shuffles beat gathers, which many processors microcode.
constexpr Index kBlock = kLanes < 4 ? 1 : 4;

/// out[j · stride + i] = rows[i][j], for i and j below `kBlock`.
HWY_INLINE void transpose_block(const float* const (&rows)[kBlock], float* out, Index stride) {
#if HWY_TARGET == HWY_SCALAR
  static_cast<void>(stride);
  *out = *rows[0];
#else
  const hn::CappedTag<float, kBlock> tag;
  const auto low01 = hn::InterleaveLower(tag, hn::LoadU(tag, rows[0]), hn::LoadU(tag, rows[1]));
  const auto low23 = hn::InterleaveLower(tag, hn::LoadU(tag, rows[2]), hn::LoadU(tag, rows[3]));
  const auto high01 = hn::InterleaveUpper(tag, hn::LoadU(tag, rows[0]), hn::LoadU(tag, rows[1]));
  const auto high23 = hn::InterleaveUpper(tag, hn::LoadU(tag, rows[2]), hn::LoadU(tag, rows[3]));
  hn::StoreU(hn::ConcatLowerLower(tag, low23, low01), tag, out);
  hn::StoreU(hn::ConcatUpperUpper(tag, low23, low01), tag, out + stride);
  hn::StoreU(hn::ConcatLowerLower(tag, high23, high01), tag, out + 2 * stride);
  hn::StoreU(hn::ConcatUpperUpper(tag, high23, high01), tag, out + 3 * stride);
#endif
}

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
