#include "problems/adversarial/region.h"

namespace cubimax {
namespace {

auto entries_of(const Stack& stack) {
  return Eigen::ArrayXf::Map(stack.narrow.data(), std::ssize(stack.narrow));
}

/// out = rule(a, b), entry by entry. The compiler vectorises it.
template <class Rule>
void map_entries(const Stack& a, const Stack& b, Stack& out, Rule rule) {
  out.narrow.resize(a.narrow.size());
  const float* first = a.narrow.data();
  const float* second = b.narrow.data();
  float* result = out.narrow.data();
#pragma omp simd
  for (std::size_t i = 0; i < a.narrow.size(); ++i) result[i] = rule(first[i], second[i]);
}

/// 0 for a vector of length 0, or one that isn't finite.
Numbers over_lengths(const Numbers& numbers, const Numbers& squares) {
  return (squares > 0).select(numbers / squares.sqrt(), 0);
}

}  // namespace

void Region::clip(Stack& y) const {
  if (!threat_.clip) return;
  Eigen::ArrayXf::Map(y.narrow.data(), std::ssize(y.narrow)) =
      entries_of(y).max(static_cast<float>(threat_.clip->low)).min(static_cast<float>(threat_.clip->high));
}

void Region::project(double radius, Stack& y) {
  if (threat_.kind == ThreatKind::l2) return project_on_sphere(radius, y);
  if (threat_.kind == ThreatKind::linf) {
    const auto reach = static_cast<float>(radius);
    Eigen::ArrayXf::Map(y.narrow.data(), std::ssize(y.narrow)) =
        entries_of(y).max(entries_of(clean_) - reach).min(entries_of(clean_) + reach);
  }
  clip(y);
}

void Region::project_on_sphere(double radius, Stack& y) {
  // The nearest point is clip(clean + t · way), with the largest t ≤ 1 that stays in the ball. Each round
  // takes the t that would fill the ball if no further entry were clipped, so every round ends inside.
  constexpr int kRounds = 3;
  const Numbers one = space_.all(1);
  space_.combine(one, y, -one, clean_, way_);
  Numbers t = over_lengths(space_.all(radius), space_.dot(way_, way_)).min(1);
  for (int round = 0;; ++round) {
    space_.combine(one, clean_, t, way_, y);
    if (!threat_.clip || round == kRounds) return clip(y);
    clip(y);
    space_.combine(one, y, -one, clean_, part_);
    const Numbers room = radius * radius - space_.dot(part_, part_);
    map_entries(y, way_, part_,
                [low = static_cast<float>(threat_.clip->low), high = static_cast<float>(threat_.clip->high)](
                    float value, float way) { return (way > 0 ? high : low) != value ? way : 0.0F; });
    const Numbers free = space_.dot(part_, part_);
    t = (free > 0 && room > 0).select((t.square() + room / free).sqrt().min(1), t);
  }
}

void Region::step(const Numbers& lengths, const Stack& gradient, double radius, Stack& y) {
  if (threat_.kind == ThreatKind::linf) {
    map_entries(gradient, gradient, way_, [](float slope, float /*same*/) {
      return (slope > 0 ? 1.0F : 0.0F) - (slope < 0 ? 1.0F : 0.0F);
    });
    space_.add(lengths, way_, y);
  } else if (threat_.kind == ThreatKind::l2) {
    // Entries that press against the clip can't move, and so don't count towards the step's length.
    const auto [low, high] = threat_.clip.value_or(Clip{-HUGE_VAL, HUGE_VAL});
    map_entries(y, gradient, way_,
                [low = static_cast<float>(low), high = static_cast<float>(high)](float value, float slope) {
                  return (slope > 0 ? high : low) != value ? slope : 0.0F;
                });
    space_.add(over_lengths(lengths, space_.dot(way_, way_)), gradient, y);
  } else {
    space_.add(lengths, gradient, y);
  }
  project(radius, y);
}

void Region::scatter(const Stack& noise, double radius, Stack& y) {
  // In many dimensions, noise takes up an L2 radius and gains nothing, so it gets only half.
  const Numbers factors = threat_.kind == ThreatKind::l2
                              ? over_lengths(space_.all(radius / 2), space_.dot(noise, noise))
                              : space_.all(radius);
  space_.combine(space_.all(1), clean_, factors, noise, y);
  clip(y);
}

}  // namespace cubimax
