// Pooling, and whatever else moves numbers along a Wiring.

#if defined(CUBIMAX_KERNELS_WIRING_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef CUBIMAX_KERNELS_WIRING_INL_H
#undef CUBIMAX_KERNELS_WIRING_INL_H
#else
#define CUBIMAX_KERNELS_WIRING_INL_H
#endif

#include "kernels/blocks-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

HWY_INLINE Vec bits_of(Index number) {
  return hn::BitCast(Tag(), hn::Set(hn::RebindToSigned<Tag>(), static_cast<std::int32_t>(number)));
}

HWY_INLINE hn::Mask<Tag> is_chosen(Vec choice, Index number) {
  const hn::RebindToSigned<Tag> whole;
  return hn::RebindMask(Tag(), hn::Eq(hn::BitCast(whole, choice), hn::BitCast(whole, bits_of(number))));
}

/// One output: its place in the tile and in its plane, where its plane of inputs begins, and its sources.
struct WiredOutput {
  Index place;
  Index number;
  Index plane;
  std::span<const std::int32_t> sources;
};

template <class Result>
void for_each_output(const Wiring& wiring, const Outlet out, const Result result) {
  const Index outputs = wiring.outputs();
  const Index* const starts = wiring.starts.data();
  const std::int32_t* const sources = wiring.sources.data();
  for (Index plane = 0; plane < wiring.planes; ++plane) {
    const Index first = plane * wiring.inputs;
    for (Index i = 0, place = plane * outputs; i < outputs; ++i, ++place) {
      emit(out, place, result(WiredOutput{place, i, first, {sources + starts[i], sources + starts[i + 1]}}));
    }
  }
}

struct SumOfSources {
  float weight;
  const float* in;

  HWY_INLINE Vec operator()(const WiredOutput& output) const {
    Vec sum = splat(0);
    for (const Index source : output.sources) sum = hn::Add(sum, load(in, output.plane + source));
    return hn::Mul(sum, splat(weight));
  }
};

struct LargestSource {
  const float* in;
  float* choice;

  HWY_INLINE Vec operator()(const WiredOutput& output) const {
    Vec largest = load(in, output.plane + output.sources.front());
    Vec chosen = bits_of(output.sources.front());
    for (const Index source : output.sources.subspan(1)) {
      const Vec value = load(in, output.plane + source);
      const auto stays = hn::Le(value, largest);
      largest = hn::IfThenElse(stays, largest, value);
      chosen = hn::IfThenElse(stays, chosen, bits_of(source));
    }
    store(chosen, choice, output.place);
    return largest;
  }
};

struct ChosenSource {
  const float* choice;
  const float* in;

  HWY_INLINE Vec operator()(const WiredOutput& output) const {
    Vec taken = splat(0);
    for (const Index source : output.sources) {
      taken = hn::IfThenElse(is_chosen(load(choice, output.place), source), load(in, output.plane + source),
                             taken);
    }
    return taken;
  }
};

struct SumOfChoosers {
  const float* choice;
  const float* delta;

  HWY_INLINE Vec operator()(const WiredOutput& output) const {
    Vec sum = splat(0);
    for (const Index source : output.sources) {
      const auto chosen = is_chosen(load(choice, output.plane + source), output.number);
      sum = hn::Add(sum, hn::IfThenElseZero(chosen, load(delta, output.plane + source)));
    }
    return sum;
  }
};

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
