#include "oracle/packed_weights.h"

#include <atomic>
#include <bit>
#include <cstdint>
#include <thread>

#include "base/index.h"

namespace cubimax {

struct PackedWeights::Copy {
  std::vector<float> plain;
  Tile packed;
  Index serial = 0;
  std::atomic<int> holders = 0;
  std::atomic<bool> is_packed = false;
};

namespace {

/// Bit for bit, so that −0 differs from 0, and a NaN equals itself.
bool rounds_to(std::span<const double> values, std::span<const float> plain) {
  constexpr std::size_t kRun = 1024;
  std::uint32_t differences = 0;
  for (std::size_t begin = 0; begin < values.size() && differences == 0; begin += kRun) {
    const std::size_t end = std::min(begin + kRun, values.size());
    for (std::size_t i = begin; i < end; ++i)
      differences |= std::bit_cast<std::uint32_t>(static_cast<float>(values[i])) ^
                     std::bit_cast<std::uint32_t>(plain[i]);
  }
  return differences == 0;
}

}  // namespace

PackedWeights::PackedWeights(std::shared_ptr<Copy> copy)
    : copy_(std::move(copy)), data_(copy_->packed.data()) {
  ++copy_->holders;
}

PackedWeights& PackedWeights::operator=(PackedWeights&& other) noexcept {
  std::swap(copy_, other.copy_);
  std::swap(data_, other.data_);
  return *this;
}

PackedWeights::~PackedWeights() {
  if (copy_) --copy_->holders;
}

// The first thread to come rounds and packs. While it packs, the others compare. They wait without sleeping,
// as a small network is packed sooner than a thread wakes.
void PackedStore::hold(std::span<const double> values, const Pack& pack, PackedWeights& held) {
  std::unique_lock lock(mutex_, std::defer_lock);
  for (Index serial = 0;;) {
    held = {};
    while (!lock.try_lock()) std::this_thread::yield();
    const std::shared_ptr<Copy> copy = held_after(serial);
    if (!copy) break;
    held = PackedWeights(copy);
    serial = copy->serial;
    lock.unlock();
    if (!rounds_to(values, copy->plain)) continue;
    while (!copy->is_packed) std::this_thread::yield();
    return;
  }
  const std::shared_ptr<Copy> copy = free_copy();
  copy->plain.assign(values.begin(), values.end());
  copy->packed.resize(packed_size_);
  copy->serial = ++serials_;
  copy->is_packed = false;
  held = PackedWeights(copy);
  lock.unlock();
  pack(copy->plain.data(), copy->packed.data());
  copy->is_packed = true;
}

std::shared_ptr<PackedStore::Copy> PackedStore::held_after(Index serial) const {
  std::shared_ptr<Copy> first;
  for (const std::shared_ptr<Copy>& copy : copies_) {
    if (copy->holders > 0 && copy->serial > serial && (!first || copy->serial < first->serial)) first = copy;
  }
  return first;
}

std::shared_ptr<PackedStore::Copy> PackedStore::free_copy() {
  const auto found = std::ranges::find_if(copies_, [](const auto& copy) { return copy->holders == 0; });
  return found != copies_.end() ? *found : copies_.emplace_back(std::make_shared<Copy>());
}

}  // namespace cubimax
