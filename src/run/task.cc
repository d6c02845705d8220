#include "run/task.h"

#include "run/user_task.h"

namespace cubimax {

Task::Task(Communicator& communicator, const RunOptions& options, Shard shard)
    : communicator_(communicator),
      shard_(std::move(shard)),
      sampler_(Partition(shard_.total_rows, communicator.size(), options.fixed_blocks()), communicator.rank(),
               options.solver.seed, options.solver.sampling, shard_.stream.get()) {}

Network TaskInput::network(Index outputs, bool sparse) const {
  try {
    return {{options.model, options.hidden, options.activation, split().sample_shape, outputs, sparse},
            kernels};
  } catch (const Error& error) {
    throw input_error("{}: {}", data.name(), error.what());
  }
}

Classes classes_for(const RunOptions& options, DataSet& data) {
  const bool classified = options.user != nullptr ? options.user->traits().labels == Labels::classes
                                                  : options.problem != ProblemKind::synthetic;
  return classified ? data.classes() : Classes();
}

Selection select_rows(const RunOptions& options, const DataSet& data, const std::string& split,
                      const Classes& classes) {
  const Index rows = data.split(split).rows;
  const Index wanted = split == "train" ? options.train_samples.value_or(rows) : rows;
  if (wanted <= rows)
    return {split, wanted, classes,
            options.user != nullptr && options.user->traits().labels == Labels::numbers};
  throw input_error("--train-samples is {}, and {} has {} training rows. Ask for at most that many.", wanted,
                    data.name(), rows);
}

std::unique_ptr<Task> make_task(const TaskInput& input) {
  switch (input.options.problem) {
    case ProblemKind::adversarial:
      return make_adversarial_task(input);
    case ProblemKind::auc:
      return make_auc_task(input);
    case ProblemKind::user:
      return make_user_task(input);
    case ProblemKind::synthetic:
      break;
  }
  return make_synthetic_task(input);
}

Vector checked_start(const std::vector<double>& x0, Index size) {
  if (std::ssize(x0) == size) return to_vector(x0);
  throw input_error("--x0 has {} entries, and this problem's x has {}. Give that many.", x0.size(), size);
}

Vector shared_start(const RunOptions& options, Index size) {
  if (options.y0.empty()) return Vector::Zero(size);
  if (std::ssize(options.y0) == size) return to_vector(options.y0);
  throw input_error("--y0 has {} entries, and this problem's y has {}. Give that many.", options.y0.size(),
                    size);
}

std::vector<NamedTensor> tensors_of(const Network& network) {
  std::vector<NamedTensor> tensors;
  for (const LayerLayout& layer : network.layouts()) {
    tensors.push_back({layer.name + ".weight", layer.weight_shape, layer.offset});
    tensors.push_back({layer.name + ".bias", {layer.units}, layer.bias_offset()});
  }
  return tensors;
}

}  // namespace cubimax
