#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <type_traits>
#include <vector>

#include "cubimax/problem.h"

namespace cubimax::detail {

/// Memory that is handed out in pieces, which never move, and taken back all at once.
class Arena {
 public:
  /// Room for so many objects, not yet made.
  template <class T>
  T* take(Index count) {
    static_assert(std::is_trivially_destructible_v<T> && alignof(T) <= kAlignment);
    const std::size_t size = (count * sizeof(T) + kAlignment - 1) / kAlignment * kAlignment;
    if (size > room_) grow(size);
    std::byte* piece = next_;
    next_ += size;
    room_ -= size;
    used_ += size;
    return reinterpret_cast<T*>(piece);
  }

  template <class T>
  T* copy(const T* from, Index count) {
    T* piece = take<T>(count);
    std::uninitialized_copy_n(from, count, piece);
    return piece;
  }

  /// Keeps only the last chunk, which is the largest.
  void clear() {
    used_ = 0;
    if (chunks_.empty()) return;
    chunks_.erase(chunks_.begin(), chunks_.end() - 1);
    next_ = chunks_.back().data();
    room_ = chunks_.back().size();
  }

  std::size_t used_bytes() const { return used_; }

 private:
  static constexpr std::size_t kAlignment = alignof(double);

  [[gnu::noinline]] void grow(std::size_t size) {
    room_ = std::max({size, 2 * (chunks_.empty() ? 0 : chunks_.back().size()), std::size_t{2048}});
    next_ = chunks_.emplace_back(room_).data();
  }

  std::vector<std::vector<std::byte>> chunks_;
  std::byte* next_ = nullptr;
  std::size_t room_ = 0;
  std::size_t used_ = 0;
};

}  // namespace cubimax::detail
