#pragma once

#include "problems/derivative_check.h"
#include "run/task.h"

namespace cubimax {

/// A user's own Problem.
class UserTask final : public Task {
 public:
  UserTask(const TaskInput& input, Shard shard, const Dimensions& dimensions);

  DistributedEnvelope& envelope() override { return *envelope_; }
  Vector start() const override;
  Scores score(const Vector& x, Index samples) override;
  /// On a few rows that this rank holds, at x0 if it is given and else near the start.
  std::vector<Fault> check(const std::vector<double>& x0);

  /// Another one, with a y and counts of its own.
  std::unique_ptr<DistributedEnvelope> new_envelope();

 private:
  Problem& problem_;
  double l2_;
  UserRows rows_;
  UserSharedProblem shared_;
  Vector y_;  ///< A shared one's start
  std::unique_ptr<DistributedEnvelope> envelope_;
};

/// Sets the problem's parameters, and asks for its dimensions. Collective.
std::unique_ptr<UserTask> make_user_task(const TaskInput& input);

}  // namespace cubimax
