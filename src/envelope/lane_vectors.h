#pragma once

#include <bitset>
#include <cmath>

#include "problems/per_sample_problem.h"

namespace cubimax {

using LaneMask = std::bitset<Kernels::kMaxLanes>;

inline LaneMask first_lanes(Index count) { return {(1ULL << static_cast<unsigned>(count)) - 1}; }

/// `value` in the lanes of the mask, and 0 in the others.
inline LaneValues masked(double value, const LaneMask& mask) {
  LaneValues values;
  for (std::size_t lane = 0; lane < mask.size(); ++lane) {
    values[lane] = mask[lane] ? static_cast<float>(value) : 0;
  }
  return values;
}

/// Vector arithmetic on a tile of y_i, lane by lane.
class LaneVectors {
 public:
  explicit LaneVectors(const PerSampleProblem& problem)
      : kernels_(problem.kernels()), size_(problem.y_size()) {}

  Index size() const { return size_; }
  Index lanes() const { return kernels_.lanes(); }
  Tile zero() const { return Tile(size_ * lanes()); }

  LaneValues dot(const Tile& a, const Tile& b) const {
    LaneValues result;
    kernels_.lane_dot(size_, a.data(), b.data(), result.data());
    return result;
  }

  /// 1/‖a‖, or 0 where a is 0.
  LaneValues inverse_norm(const Tile& a) const {
    LaneValues result = dot(a, a);
    for (float& value : result) value = value > 0 ? 1 / std::sqrt(value) : 0;
    return result;
  }

  /// out = alpha a + beta b.
  void combine(const LaneValues& alpha, const Tile& a, const LaneValues& beta, const Tile& b,
               Tile& out) const {
    kernels_.lane_combine(size_, alpha.data(), a.data(), beta.data(), b.data(), out.data());
  }

  /// out += factor a.
  void add(const LaneValues& factor, const Tile& a, Tile& out) const {
    combine(LaneValues(1), out, factor, a, out);
  }

 private:
  const Kernels& kernels_;
  Index size_;
};

}  // namespace cubimax
