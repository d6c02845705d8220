#include "methods/search_schedule.h"

#include <gtest/gtest.h>

namespace cubimax {
namespace {

SolverOptions options_in_a_ball() {
  return default_solver_options(
      {}, {.y_per_sample = true, .closed_form = true, .searched = true, .network = true});
}

/// Runs iterations against a model on which a search misses most of the loss unless it has `needed` steps.
/// Returns the number of iterations whose search was too short.
Index misled_iterations(SearchSchedule& schedule, Range iterations, Index needed) {
  Index misled = 0;
  for (Index iteration = iterations.begin; iteration < iterations.end; ++iteration) {
    const Search search = schedule.next(iteration, 0.5);
    misled += search.steps < needed ? 1 : 0;
    schedule.observe(
        {.phi = 1, .missed = search.steps < needed && search.checking_steps >= needed ? 0.9 : 0});
  }
  return misled;
}

TEST(SearchSchedule, LengthensASearchThatIsMisledAndShortensItAgain) {
  SearchSchedule schedule(options_in_a_ball());
  EXPECT_EQ(misled_iterations(schedule, {1, 500}, 1), 0);
  EXPECT_EQ(schedule.next(500, 0.5).steps, 2);
  EXPECT_LT(misled_iterations(schedule, {501, 1500}, 6), 500);
  misled_iterations(schedule, {1500, 3000}, 1);
  EXPECT_EQ(schedule.next(3000, 0.5).steps, 2);
}

TEST(SearchSchedule, ReachesTheWholeBallEarlyInAnyBudgetAndStaysThere) {
  SearchSchedule brief(options_in_a_ball());
  EXPECT_DOUBLE_EQ(brief.next(2, 0.1).reach, 0.5);
  EXPECT_EQ(brief.next(4, 0.2).reach, 1);
  EXPECT_EQ(brief.next(5, 0.01).reach, 1);  // The run has been resumed with a larger budget.
  EXPECT_EQ(SearchSchedule(options_in_a_ball()).next(1000, 1e-6).reach, 1);
}

}  // namespace
}  // namespace cubimax
