// Pointwise functions with their first two derivatives.

#if defined(CUBIMAX_KERNELS_ACTIVATIONS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef CUBIMAX_KERNELS_ACTIVATIONS_INL_H
#undef CUBIMAX_KERNELS_ACTIVATIONS_INL_H
#else
#define CUBIMAX_KERNELS_ACTIVATIONS_INL_H
#endif

#include <hwy/contrib/math/math-inl.h>

#include "kernels/blocks-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

struct Derivatives {
  Vec value;
  Vec slope;
  Vec bend;
};

/// e^−|z|, without denormal results.
HWY_INLINE Vec decay_of(Vec z) { return hn::Exp(Tag(), hn::Max(splat(-80), hn::Neg(hn::Abs(z)))); }

/// The sigmoid, from e = `decay_of(z)`.
HWY_INLINE Derivatives logistic(Vec z, Vec e) {
  const auto negative = hn::Le(z, splat(0));
  const Vec upper = hn::Div(splat(1), hn::Add(splat(1), e));  // sigmoid(|z|)
  const Vec lower = hn::Mul(e, upper);                        // sigmoid(−|z|)
  const Vec slope = hn::Mul(lower, upper);
  return {hn::IfThenElse(negative, lower, upper), slope,
          hn::Mul(slope, hn::CopySign(hn::Sub(upper, lower), hn::Neg(z)))};
}

/// z g(z), from g.
HWY_INLINE Derivatives times_argument(Vec z, const Derivatives& g) {
  return {hn::Mul(z, g.value), hn::MulAdd(z, g.slope, g.value),
          hn::MulAdd(z, g.bend, hn::Add(g.slope, g.slope))};
}

/// The normal distribution, by formula 7.1.26 of Abramowitz and Stegun, which is right to 1e-7.
HWY_INLINE Derivatives normal_share(Vec z) {
  const Vec e = decay_of(hn::Mul(hn::Mul(z, z), splat(0.5F)));
  const Vec t = hn::Div(splat(1), hn::MulAdd(hn::Abs(z), splat(0.2316419F), splat(1)));
  Vec series = splat(1.061405429F / 2);
  for (const float term : {-1.453152027F, 1.421413741F, -0.284496736F, 0.254829592F}) {
    series = hn::MulAdd(series, t, splat(term / 2));
  }
  const Vec tail = hn::Mul(hn::Mul(series, t), e);
  const Vec density = hn::Mul(e, splat(0.39894228F));
  return {hn::IfThenElse(hn::Le(z, splat(0)), tail, hn::Sub(splat(1), tail)), density,
          hn::Neg(hn::Mul(z, density))};
}

/// (1 + tanh u)/2, which is sigmoid(2u), for u = √(2/π) (z + 0.044715 z³).
HWY_INLINE Derivatives tanh_share(Vec z) {
  constexpr float kLinear = 1.5957691216F;
  constexpr float kCubic = kLinear * 0.044715F;
  z = hn::Min(splat(12),
              hn::Max(splat(-12), z));  // Beyond, the powers would only magnify the floor of e^−|z|.
  const Vec square = hn::Mul(z, z);
  const Vec inner = hn::Mul(z, hn::MulAdd(square, splat(kCubic), splat(kLinear)));
  const Vec rate = hn::MulAdd(square, splat(3 * kCubic), splat(kLinear));
  const Derivatives s = logistic(inner, decay_of(inner));
  return {s.value, hn::Mul(s.slope, rate),
          hn::MulAdd(s.bend, hn::Mul(rate, rate), hn::Mul(s.slope, hn::Mul(z, splat(6 * kCubic))))};
}

template <Pointwise::Kind kKind>
HWY_INLINE Derivatives derivatives_at(Vec z, Vec alpha, Vec beta) {
  using Kind = Pointwise::Kind;
  const auto negative = hn::Le(z, splat(0));
  if constexpr (kKind == Kind::leaky_relu) {
    const Vec slope = hn::IfThenElse(negative, alpha, splat(1));
    return {hn::Mul(slope, z), slope, splat(0)};
  } else if constexpr (kKind == Kind::clip) {
    return {hn::Min(beta, hn::Max(alpha, z)),
            hn::IfThenElseZero(hn::And(hn::Gt(z, alpha), hn::Lt(z, beta)), splat(1)), splat(0)};
  } else if constexpr (kKind == Kind::elu) {
    const Vec e = hn::Mul(alpha, decay_of(z));
    return {hn::IfThenElse(negative, hn::Sub(e, alpha), z), hn::IfThenElse(negative, e, splat(1)),
            hn::IfThenElseZero(negative, e)};
  } else if constexpr (kKind == Kind::softplus) {
    const Vec e = decay_of(z);
    const Derivatives s = logistic(z, e);
    return {hn::Add(hn::IfThenZeroElse(negative, z), hn::Log1p(Tag(), e)), s.value, s.slope};
  } else if constexpr (kKind == Kind::tanh) {
    // By way of e^(−2|z|) − 1, which keeps the digits of a small z.
    const Vec less = hn::Expm1(Tag(), hn::Max(splat(-80), hn::Mul(splat(-2), hn::Abs(z))));
    const Vec t = hn::CopySign(hn::Div(less, hn::Add(less, splat(2))), z);
    const Vec slope = hn::NegMulAdd(t, t, splat(1));
    return {t, slope, hn::Mul(hn::Mul(splat(-2), t), slope)};
  } else if constexpr (kKind == Kind::sigmoid) {
    return logistic(z, decay_of(z));
  } else if constexpr (kKind == Kind::silu) {
    return times_argument(z, logistic(z, decay_of(z)));
  } else {
    return times_argument(z, kKind == Kind::gelu ? normal_share(z) : tanh_share(z));
  }
}

template <Pointwise::Kind kKind>
void activate_all(const Pointwise function, Index features, const float* in, const Outlet out, float* slope,
                  float* bend) {
  for (Index i = 0; i < features; ++i) {
    const Derivatives d = derivatives_at<kKind>(load(in, i), splat(function.alpha), splat(function.beta));
    emit(out, i, d.value);
    store(d.slope, slope, i);
    if (bend != nullptr) store(d.bend, bend, i);
  }
}

inline void activate_tile(const Pointwise& f, Index features, const float* in, const Outlet& out,
                          float* slope, float* bend) {
  using enum Pointwise::Kind;
  switch (f.kind) {
    case relu:
      return activate_all<leaky_relu>({leaky_relu, 0}, features, in, out, slope, bend);
    case leaky_relu:
      return activate_all<leaky_relu>(f, features, in, out, slope, bend);
    case elu:
      return activate_all<elu>(f, features, in, out, slope, bend);
    case softplus:
      return activate_all<softplus>(f, features, in, out, slope, bend);
    case tanh:
      return activate_all<tanh>(f, features, in, out, slope, bend);
    case sigmoid:
      return activate_all<sigmoid>(f, features, in, out, slope, bend);
    case gelu:
      return activate_all<gelu>(f, features, in, out, slope, bend);
    case gelu_tanh:
      return activate_all<gelu_tanh>(f, features, in, out, slope, bend);
    case silu:
      return activate_all<silu>(f, features, in, out, slope, bend);
    case clip:
      return activate_all<clip>(f, features, in, out, slope, bend);
  }
}

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
