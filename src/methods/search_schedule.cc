#include "methods/search_schedule.h"

#include <algorithm>
#include <cmath>

namespace cubimax {
namespace {

/// One step can't even cross the ball from a random start.
constexpr Index kFewestSearchSteps = 2;
constexpr Index kMostSearchSteps = 20;
/// The checks then add about a tenth to the work.
constexpr Index kIterationsPerCheck = 32;
/// The shares of Φ̂ that a search may miss, and below which it has a step to spare
constexpr double kMostMissed = 0.15;
constexpr double kLeastMissed = 0.04;
/// The warm-up of a long run
constexpr double kMostWarmUpIterations = 1000;

}  // namespace

SearchSchedule::SearchSchedule(const SolverOptions& options)
    : searched_(options.problem.searched),
      adapts_(options.effort.ascent.steps == 0),
      warm_up_(options.warm_up) {
  if (!searched_) return;
  search_.steps = adapts_ ? kFewestSearchSteps : options.effort.ascent.steps;
  if (warm_up_ > 0) search_.reach = 0;
}

const Search& SearchSchedule::next(Index iteration, double spent) {
  if (is_warming_up()) {
    const double due = std::max(spent / warm_up_, static_cast<double>(iteration) / kMostWarmUpIterations);
    search_.reach = std::clamp(due, search_.reach, 1.0);
  }
  const bool checks = searched_ && adapts_ && iteration % kIterationsPerCheck == 0;
  search_.checking_steps = checks ? 8 + 2 * search_.steps : 0;
  return search_;
}

void SearchSchedule::observe(const Gradient& gradient) {
  constexpr double kOddsGain = 0.2;
  constexpr double kLargestOdds = 1e6;
  if (!searched_) return;
  if (gradient.guessed > 0 && gradient.importance > 0) {
    search_.odds = std::clamp(search_.odds * std::pow(gradient.importance / gradient.guessed, kOddsGain), 1.0,
                              kLargestOdds);
  }
  if (search_.checking_steps == 0 || !(gradient.phi > 0)) return;
  const double missed = missed_.add(gradient.missed / gradient.phi);
  const Index before = search_.steps;
  if (missed > kMostMissed) search_.steps = std::min(before + 1 + before / 4, kMostSearchSteps);
  if (missed < kLeastMissed) search_.steps = std::max(before - 1, kFewestSearchSteps);
  if (search_.steps != before) missed_.restart();
}

void SearchSchedule::persist(const Archive& archive) {
  if (!searched_) return;
  archive("steps", search_.steps);
  archive("reach", search_.reach);
  archive("odds", search_.odds);
  archive("missed", missed_);
}

}  // namespace cubimax
