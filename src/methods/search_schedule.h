#pragma once

#include "envelope/envelope.h"
#include "methods/options.h"
#include "methods/running_mean.h"

namespace cubimax {

/// Chooses the search for y in training, where y is `searched`. A short search is cheap, but a model can
/// learn to mislead just that one. So now and then a long search checks it, and its steps follow what it has
/// missed.
class SearchSchedule {
 public:
  explicit SearchSchedule(const SolverOptions& options);

  /// That of an iteration's gradient. `spent` is the share of the budget used.
  const Search& next(Index iteration, double spent);
  /// The gradient that the last of those gave.
  void observe(const Gradient& gradient);
  /// Whether the search has yet to reach the whole set, so that Φ̂ is that of an easier problem.
  bool is_warming_up() const { return search_.reach < 1; }

  void persist(const Archive& archive);

 private:
  bool searched_;
  bool adapts_;
  double warm_up_;
  Search search_;
  RunningMean<double> missed_{0.5, 0};  ///< As a share of Φ̂, since the steps last changed
};

}  // namespace cubimax
