#include "run/user_task.h"

#include "envelope/own_y_envelope.h"
#include "envelope/shared_envelope.h"
#include "run/user_options.h"

namespace cubimax {
namespace {

Dimensions dimensions_of(const TaskInput& input) {
  constexpr Index kMostVariables = Index{1} << 30U;
  Problem& problem = *input.options.user;
  const Traits traits = problem.traits();
  set_parameters(input.options);
  const SplitInfo& split = input.split();
  Dimensions sizes;
  call_user(
      fmt::format("{}, on {}", traits.name, input.data.name()),
      [&] {
        sizes = problem.dimensions({element_count(split.sample_shape), split.sample_shape,
                                    split.nonzeros.has_value(), input.selection.classes});
      },
      ExitStatus::bad_input);
  const Index most_y = traits.y_per_sample ? kMostVariables : kLargestDense;
  if (sizes.x >= 1 && sizes.x <= kMostVariables && sizes.y >= 1 && sizes.y <= most_y) return sizes;
  throw input_error(
      "{}: has the dimensions x = {} and y = {} on {}. Give x from 1 to {}, and {} from 1 to {}.",
      traits.name, sizes.x, sizes.y, input.data.name(), kMostVariables,
      traits.y_per_sample ? "y" : "a shared y", most_y);
}

}  // namespace

UserTask::UserTask(const TaskInput& input, Shard shard, const Dimensions& dimensions)
    : Task(input.communicator, input.options, std::move(shard)),
      problem_(*input.options.user),
      l2_(input.options.l2),
      rows_(problem_, shard_, dimensions),
      shared_(rows_),
      y_(input.options.has_own_y() ? Vector() : shared_start(input.options, dimensions.y)),
      envelope_(new_envelope()) {}

std::unique_ptr<DistributedEnvelope> UserTask::new_envelope() {
  if (y_.size() == 0) return std::make_unique<OwnYEnvelope>(communicator_, sampler_, l2_, rows_);
  return std::make_unique<SharedEnvelope>(communicator_, sampler_, l2_, shared_, y_);
}

Vector UserTask::start() const {
  Vector x = Vector::Zero(rows_.dimensions().x);
  call_user(problem_.traits().name + ", start_x", [&] { problem_.start_x(span_of(x)); });
  if (x.allFinite()) return x;
  throw input_error("{}, start_x: gives a value that isn't finite. Correct it.", problem_.traits().name);
}

Scores UserTask::score(const Vector& x, Index samples) {
  return {{"phi", new_envelope()->gradient(x, reported(samples), kFullEffort).phi}};
}

std::vector<Fault> UserTask::check(const std::vector<double>& x0) {
  // A start is often a special point, at which wrong terms vanish.
  const auto near = [&](const Vector& point, Index key) -> Vector {
    return point + 0.05 * random_vector(point.size(), {sampler_.seed(), Purpose::perturbation, key});
  };
  const Vector x = x0.empty() ? near(start(), 0) : checked_start(x0, rows_.dimensions().x);
  std::vector<Fault> found;
  // A shared y needs concavity only in the mean, and so more rows.
  sampler_.for_each_piece(reported(y_.size() == 0 ? 3 : 32), [&](Rows rows) {
    if (rows.empty() || !found.empty()) return;
    rows_.load(rows);
    found = find_faults(rows_, x, near(y_.size() == 0 ? rows_.start_y() : y_, 1));
  });
  return found;
}

std::unique_ptr<UserTask> make_user_task(const TaskInput& input) {
  Dimensions dimensions;
  input.communicator.agree([&] { dimensions = dimensions_of(input); });
  Dimensions first = dimensions;
  input.communicator.broadcast(std::span(&first, 1));
  Shard shard = input.read();
  std::unique_ptr<UserTask> task;
  input.communicator.agree([&] {
    if (first.x != dimensions.x || first.y != dimensions.y) {
      throw input_error(
          "{}: has other dimensions on rank {} than on rank 0. Give all ranks the same problem.",
          input.options.user->traits().name, input.communicator.rank());
    }
    task = std::make_unique<UserTask>(input, std::move(shard), dimensions);
  });
  return task;
}

}  // namespace cubimax
