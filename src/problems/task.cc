#include "problems/task.h"

#include "base/text.h"
#include "envelope/per_sample_envelope.h"
#include "envelope/shared_envelope.h"

namespace cubimax {
namespace {

Partition partition_for(const TaskInput& input, Index rows) {
  const Partition partition(rows, input.communicator.size(), input.options.fixed_blocks());
  return input.options.solver.problem.costly_calls ? partition.coarse() : partition;
}

}  // namespace

Task::Task(const TaskInput& input, Shard shard)
    : communicator_(input.communicator),
      shard_(std::move(shard)),
      sampler_(partition_for(input, shard_.total_rows), communicator_.rank(), input.options.solver.seed,
               input.options.solver.sampling, shard_.stream.get()),
      l2_(input.options.l2),
      y0_(input.options.y0) {}

std::unique_ptr<DistributedEnvelope> Task::new_envelope() const {
  constexpr Index kCache = PerSampleEnvelope::kCacheBytes;
  if (!oracle().properties().y_per_sample) {
    return std::make_unique<SharedEnvelope>(communicator_, sampler_, l2_, oracle(), shared_start());
  }
  return std::make_unique<PerSampleEnvelope>(communicator_, sampler_, l2_, oracle(), kCache,
                                             std::max(spare_bytes_, kCache / 2));
}

Vector Task::start(const std::vector<double>& x0) const {
  const Index size = oracle().properties().x_size;
  if (x0.empty()) return own_start();
  if (std::ssize(x0) == size) return to_vector(x0);
  throw input_error("--x0 has {} entries, and this problem's x has {}. Give that many.", x0.size(), size);
}

Vector Task::shared_start() const {
  const Index size = oracle().properties().y_size;
  if (!y0_.empty() && std::ssize(y0_) != size) {
    throw input_error("--y0 has {} entries, and this problem's y has {}. Give that many.", y0_.size(), size);
  }
  Vector y = y0_.empty() ? Vector::Zero(size) : to_vector(y0_);
  if (oracle().bounds() == nullptr) return y;
  if (oracle().bounds()->admit(y) < 0 && (y0_.empty() || y.isApprox(to_vector(y0_), 1e-8))) return y;
  throw input_error("--y0 lies outside y's feasible set. Give a point inside it, or drop --y0.");
}

Gradient Task::final_gradient(const Vector& x, const Draw& draw, bool converged) {
  const Properties& problem = oracle().properties();
  return envelope().gradient(x, draw, converged ? exact_effort(problem) : thorough_effort(problem));
}

Scores Task::score(const Vector& x, Index samples) {
  return {
      {"phi", new_envelope()->gradient(x, reported(samples), thorough_effort(oracle().properties())).phi}};
}

std::vector<Scores> Task::score_radii(const Vector& /*x*/, Index /*samples*/,
                                      const std::vector<double>& /*radii*/) {
  throw std::logic_error("a problem without an adversary's radius was asked for radii");
}

std::unique_ptr<Predictor> ProblemType::make_predictor(const TaskInput& input, const Shard& /*shard*/,
                                                       const Vector& /*x*/) const {
  throw input_error("{}: the {} problem has no classes to predict. Name a run with a model.",
                    input.options.output, name());
}

Classes classes_for(const RunOptions& options, DataSet& data, Communicator& communicator) {
  Classes classes = options.problem->labels_in(options) == Labels::classes ? data.classes() : Classes();
  if (options.positive.empty()) return classes;
  communicator.agree([&] {
    std::optional<std::int32_t> position = ClassIndex(classes).find(options.positive);
    if (!position) position = CategoryIndex(classes, false).find(options.positive);
    if (!position) {
      throw input_error("--positive: {} has no class {}. Give one of {}.", data.name(),
                        excerpt(options.positive), join_some(classes, 10));
    }
    std::rotate(classes.begin() + *position, classes.begin() + *position + 1, classes.end());
  });
  return classes;
}

Selection select_rows(const RunOptions& options, const DataSet& data, const std::string& split,
                      const Classes& classes) {
  const bool held = split == "validation";
  if (held && !options.validation) {
    throw input_error(
        "{}: has no rows that the run held out. They need --validation, and the run's own data.",
        data.name());
  }
  const SplitInfo& stored = data.split(held ? "train" : split);
  Selection all{stored.name, stored.rows, classes, options.problem->labels_in(options) == Labels::numbers};
  if (stored.name != "train") return all;
  all.rows = options.train_samples.value_or(stored.rows);
  if (all.rows > stored.rows) {
    throw input_error("--train-samples is {}, and {} has {} training rows. Ask for at most that many.",
                      all.rows, data.name(), stored.rows);
  }
  if (!options.validation) return all;
  all.part = {all.rows, std::llround(*options.validation * static_cast<double>(all.rows)),
              options.solver.seed, held};
  if (all.part.held == 0 || all.part.held == all.rows) {
    throw input_error("--validation {}: holds out {} of the {} training rows. Leave some on both sides.",
                      *options.validation, all.part.held, all.rows);
  }
  all.rows = all.part.rows();
  return all;
}

void require_variables(const TaskInput& input, const Vector& x, Index size) {
  if (x.size() == size) return;
  throw input_error(
      "{}: its result.h5 has {} variables, and the model in config.ini has {}. Restore the run's own files.",
      input.options.output, x.size(), size);
}

}  // namespace cubimax
