#include "base/text.h"
#include "problems/synthetic/oracle.h"
#include "problems/task.h"

namespace cubimax {
namespace {

class SyntheticTask final : public Task {
 public:
  SyntheticTask(const TaskInput& input, Shard shard) : Task(input, std::move(shard)) {}
  const Oracle& oracle() const override { return oracle_; }

 private:
  Vector own_start() const override { return Eigen::Vector3d(0.1, 0.1, 1); }

  SyntheticOracle oracle_{shard_};
};

class SyntheticProblem final : public ProblemType {
 public:
  std::string name() const override { return "synthetic"; }
  Labels labels() const override { return Labels::none; }
  Properties properties(const RunOptions& /*options*/, const std::vector<Index>& /*shape*/) const override {
    return SyntheticOracle::kProperties;
  }

  std::unique_ptr<Task> make_task(const TaskInput& input) const override {
    input.communicator.agree([&] {
      if (input.split().sample_shape == std::vector<Index>{2}) return;
      throw input_error(
          "{}: the synthetic problem needs features [N, 2], and these are [N, {}]. "
          "Make its data with `cubimax generate synthetic`.",
          input.data.name(), join(input.split().sample_shape, ", "));
    });
    return Task::make<SyntheticTask>(input);
  }
};

}  // namespace

std::unique_ptr<ProblemType> synthetic_problem() { return std::make_unique<SyntheticProblem>(); }

}  // namespace cubimax
