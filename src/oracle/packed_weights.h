#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "kernels/tile.h"

namespace cubimax {

/// A hold on a network's weights, or on a direction in them, in the form that its passes read. They don't
/// change while it lasts.
class PackedWeights {
 public:
  PackedWeights() = default;
  PackedWeights(PackedWeights&&) noexcept = default;
  PackedWeights& operator=(PackedWeights&& other) noexcept;
  ~PackedWeights();

  const float* data() const { return data_; }

 private:
  friend class PackedStore;
  struct Copy;

  explicit PackedWeights(std::shared_ptr<Copy> copy);

  std::shared_ptr<Copy> copy_;
  const float* data_ = nullptr;
};

/// The packed copies of one network's weights. Threads that hold the same values hold the same copy. A copy
/// that nobody holds is used again, so that steady work doesn't allocate.
class PackedStore {
 public:
  /// Fills the packed form from the plain one. It must not throw.
  using Pack = std::function<void(const float* plain, float* packed)>;

  explicit PackedStore(Index packed_size) : packed_size_(packed_size) {}

  /// Makes `held` those values, rounded to float32. Any number of threads may call it at once.
  void hold(std::span<const double> values, const Pack& pack, PackedWeights& held);

 private:
  using Copy = PackedWeights::Copy;

  /// Of the copies that are held and have a later serial number, the first. It may be null.
  std::shared_ptr<Copy> held_after(Index serial) const;
  std::shared_ptr<Copy> free_copy();

  Index packed_size_;
  std::mutex mutex_;  ///< For the members below, and for taking a hold
  std::vector<std::shared_ptr<Copy>> copies_;
  Index serials_ = 0;
};

}  // namespace cubimax
