#pragma once

#include <functional>
#include <span>

#include "base/linear_algebra.h"
#include "envelope/sampler.h"
#include "parallel/communicator.h"

namespace cubimax {

/// The scalars that travel with a vector.
enum class Tally {
  value,
  start_value,  ///< Of a thinned batch, before any ascent
  value_squares,
  scatter,
  magnitude,
  spread,        ///< Σ over pairs of an estimate of the variance of one sample's vector
  probe_spread,  ///< The same for its dot product with the probe
  pairs,
  gradients,
  products,
  ascent_steps,
  examined,
  nonconcave,
  importance_squares,
  dropped,
  count
};

/// All that one allreduce carries. Every sum over groups and ranks passes through here, in float64, so this
/// is the one place where the order of addition depends on the rank count.
class GroupSums {
 public:
  /// Starts from zero, with a vector of `size` entries.
  void reset(Index size);

  void add(Tally tally, double amount) { values_[size_ + static_cast<Index>(tally)] += amount; }
  void add(const Vector& sum, Index first) { values_.segment(first, sum.size()) += sum; }
  /// Adds the sums of two groups and clears them. If there is a probe, it has the vector's size.
  template <class T>
  void add_pair(const GroupPair& pair, std::span<T> even, std::span<T> odd, const Vector* probe);

  /// Runs this rank's `work`, which fills the sums, and then adds all ranks' sums.
  void reduce(Communicator& communicator, const std::function<void()>& work);

  auto vector() const { return values_.head(size_); }
  double operator[](Tally tally) const { return values_[size_ + static_cast<Index>(tally)]; }

 private:
  /// The vector, the tallies, and the flag of `Communicator::sum`.
  Index used() const { return size_ + static_cast<Index>(Tally::count) + 1; }

  Index size_ = 0;
  Vector values_;
};

}  // namespace cubimax
