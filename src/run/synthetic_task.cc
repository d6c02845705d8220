#include "base/text.h"
#include "envelope/shared_envelope.h"
#include "problems/synthetic.h"
#include "run/task.h"

namespace cubimax {
namespace {

class SyntheticTask final : public Task {
 public:
  SyntheticTask(const TaskInput& input, Shard shard)
      : Task(input.communicator, input.options, std::move(shard)),
        problem_(shard_),
        envelope_(communicator_, sampler_, input.options.l2, problem_,
                  shared_start(input.options, problem_.y_size())),
        scorer_(envelope_) {}

  DistributedEnvelope& envelope() override { return envelope_; }
  Vector start() const override { return Eigen::Vector3d(0.1, 0.1, 1); }
  Scores score(const Vector& x, Index samples) override {
    return {{"phi", scorer_.gradient(x, reported(samples), kFullEffort).phi}};
  }

 private:
  SyntheticProblem problem_;
  SharedEnvelope envelope_;
  SharedEnvelope scorer_;
};

}  // namespace

std::unique_ptr<Task> make_synthetic_task(const TaskInput& input) {
  input.communicator.agree([&] {
    if (input.split().sample_shape == std::vector<Index>{2}) return;
    throw input_error(
        "{}: the synthetic problem needs features [N, 2], and these are [N, {}]. "
        "Make its data with `cubimax generate synthetic`.",
        input.data.name(), join(input.split().sample_shape, ", "));
  });
  Shard shard = input.read();
  std::unique_ptr<Task> task;
  input.communicator.agree([&] { task = std::make_unique<SyntheticTask>(input, std::move(shard)); });
  return task;
}

}  // namespace cubimax
