#pragma once

#include <algorithm>
#include <array>
#include <new>
#include <vector>

#include "kernels/kernels.h"

namespace cubimax {

template <class T>
struct CacheAlignedAllocator {
  using value_type = T;
  static constexpr std::align_val_t kAlignment{64};

  CacheAlignedAllocator() = default;
  template <class U>
  explicit CacheAlignedAllocator(const CacheAlignedAllocator<U>& /*other*/) {}
  T* allocate(std::size_t count) { return static_cast<T*>(::operator new(count * sizeof(T), kAlignment)); }
  void deallocate(T* pointer, std::size_t /*count*/) { ::operator delete(pointer, kAlignment); }
  bool operator==(const CacheAlignedAllocator&) const = default;
};

/// Storage for [features][lanes].
using Tile = std::vector<float, CacheAlignedAllocator<float>>;

inline void set_zero(Tile& tile) { std::fill(tile.begin(), tile.end(), 0.0F); }

/// One number per lane.
struct alignas(64) LaneValues : std::array<float, Kernels::kMaxLanes> {
  LaneValues() : array() {}
  explicit LaneValues(float value) : array() { fill(value); }
};

}  // namespace cubimax
