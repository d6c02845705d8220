// The loss, and elementary functions in float64.

#if defined(CUBIMAX_KERNELS_POINTWISE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef CUBIMAX_KERNELS_POINTWISE_INL_H
#undef CUBIMAX_KERNELS_POINTWISE_INL_H
#else
#define CUBIMAX_KERNELS_POINTWISE_INL_H
#endif

#include <hwy/contrib/math/math-inl.h>

#include "kernels/vector-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

/// eˣ for x ≤ 0, without denormal results.
HWY_INLINE Vec exp_of_negative(Vec x) { return hn::Exp(Tag(), hn::Max(x, splat(-80))); }

template <Elementary kFunction>
void apply_wide(std::span<double> values) {
  using Wide = hn::CappedTag<double, Kernels::kMaxLanes>;
  constexpr std::size_t kWidth = hn::MaxLanes(Wide());
  // The last few take the same code as the others, so that no result depends on its place.
  std::array<double, kWidth> last{};
  const std::span<double> rest = values.last(values.size() % kWidth);
  std::ranges::copy(rest, last.begin());
  for (std::size_t i = 0; i < values.size(); i += kWidth) {
    double* part = i + kWidth <= values.size() ? &values[i] : last.data();
    const auto x = hn::LoadU(Wide(), part);
    if constexpr (kFunction == Elementary::exp) hn::StoreU(hn::Exp(Wide(), x), Wide(), part);
    if constexpr (kFunction == Elementary::expm1) hn::StoreU(hn::Expm1(Wide(), x), Wide(), part);
    if constexpr (kFunction == Elementary::log1p) hn::StoreU(hn::Log1p(Wide(), x), Wide(), part);
  }
  std::copy_n(last.begin(), rest.size(), rest.begin());
}

inline void softmax_cross_entropy(Index classes, const float* logits, const float* labels,
                                  float* probabilities, float* loss, float* delta) {
  const Vec label = load(labels, 0);
  Vec largest = load(logits, 0);
  for (Index k = 1; k < classes; ++k) largest = hn::Max(largest, load(logits, k));
  Vec total = splat(0);
  Vec margin = splat(0);
  for (Index k = 0; k < classes; ++k) {
    const Vec shifted = hn::Sub(load(logits, k), largest);
    const Vec e = exp_of_negative(shifted);
    store(e, probabilities, k);
    total = hn::Add(total, e);
    // A product rather than a selection, so that a logit that isn't finite shows in the loss.
    margin = hn::MulAdd(hn::IfThenElseZero(hn::Eq(label, splat(static_cast<float>(k))), splat(1)), shifted,
                        margin);
  }
  store(hn::Sub(hn::Log(Tag(), total), margin), loss, 0);
  for (Index k = 0; k < classes; ++k) {
    const Vec p = hn::Div(load(probabilities, k), total);
    store(p, probabilities, k);
    store(hn::Sub(p, hn::IfThenElseZero(hn::Eq(label, splat(static_cast<float>(k))), splat(1))), delta, k);
  }
}

inline void softmax_curvature(Index classes, const float* probabilities, float* tangent) {
  Vec mean = splat(0);
  for (Index k = 0; k < classes; ++k) mean = hn::MulAdd(load(probabilities, k), load(tangent, k), mean);
  for (Index k = 0; k < classes; ++k) {
    store(hn::Mul(load(probabilities, k), hn::Sub(load(tangent, k), mean)), tangent, k);
  }
}

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
