#include "run/task.h"

#include "base/text.h"
#include "envelope/per_sample_envelope.h"
#include "envelope/shared_envelope.h"
#include "problems/adversarial.h"
#include "problems/synthetic.h"

namespace cubimax {
namespace {

Sampler make_sampler(const Communicator& communicator, const Shard& shard, const RunOptions& options) {
  return {Partition(shard.total_rows, communicator.size()), communicator.rank(), options.solver.seed,
          options.solver.sampling};
}

Vector shared_start(const RunOptions& options, Index size) {
  if (options.y0.empty()) return Vector::Zero(size);
  if (std::ssize(options.y0) == size) return to_vector(options.y0);
  throw input_error("--y0 has {} entries, and this problem's y has {}. Give that many.", options.y0.size(),
                    size);
}

class SyntheticTask final : public Task {
 public:
  SyntheticTask(Communicator& communicator, const RunOptions& options, Shard shard)
      : shard_(std::move(shard)),
        problem_(shard_),
        envelope_(communicator, make_sampler(communicator, shard_, options), options.l2, problem_,
                  shared_start(options, problem_.y_size())),
        scorer_(envelope_) {}

  DistributedEnvelope& envelope() override { return envelope_; }
  Vector start() const override { return Eigen::Vector3d(0.1, 0.1, 1); }
  Scores score(const Vector& x, Index samples) override {
    return {{"phi",
             scorer_.gradient(x, {Purpose::final_batch, 0, std::min(samples, shard_.total_rows)}, kFullEffort)
                 .phi}};
  }

 private:
  Shard shard_;
  SyntheticProblem problem_;
  SharedEnvelope envelope_;
  SharedEnvelope scorer_;
};

class AdversarialTask final : public Task {
 public:
  AdversarialTask(Communicator& communicator, const RunOptions& options, Network network, Shard shard)
      : communicator_(communicator),
        l2_(options.l2),
        shard_(std::move(shard)),
        sampler_(make_sampler(communicator, shard_, options)),
        network_(std::move(network)),
        problem_(network_, shard_, options.penalty),
        envelope_(communicator, sampler_, options.l2, problem_) {}

  DistributedEnvelope& envelope() override { return envelope_; }
  Vector start() const override { return to_vector(network_.initial_parameters(sampler_.seed())); }
  std::vector<LayerLayout> layers() const override { return network_.layouts(); }

  Scores score(const Vector& x, Index samples) override {
    samples = std::min(samples, shard_.total_rows);
    std::array<double, 4> sums{};
    communicator_.sum(sums, [&] {
      const std::vector<Index> rows = own_rows(samples);
      const auto results = problem_.attack(x, rows);
      for (std::size_t i = 0; i < rows.size(); ++i) {
        sums[0] += results[i].value;
        sums[1] += results[i].clean_class == shard_.label(rows[i]) ? 1 : 0;
        sums[2] += results[i].attacked_class == shard_.label(rows[i]) ? 1 : 0;
      }
    });
    const auto count = static_cast<double>(samples);
    return {{"phi", sums[0] / count + l2_ / 2 * x.squaredNorm()},
            {"accuracy", sums[1] / count},
            {"robust_accuracy", sums[2] / count}};
  }

  Examples examples(const Vector& x) override {
    constexpr Index kExamples = 8;
    constexpr Index kLargestImage = 3 * 256 * 256;
    if (shard_.sample_shape.size() < 2 || shard_.sample_size() > kLargestImage) return {};
    Examples own;
    communicator_.agree([&] {
      const std::vector<Index> rows = own_rows(std::min(kExamples, shard_.total_rows));
      const auto results = problem_.attack(x, rows, &own.attacked);
      own.clean.resize(own.attacked.size());
      for (Index i = 0; i < std::ssize(rows); ++i) {
        shard_.copy_row(rows[i], &own.clean[i * shard_.sample_size()]);
        for (const Index k :
             {Index{shard_.label(rows[i])}, results[i].clean_class, results[i].attacked_class}) {
          own.classes.push_back(static_cast<double>(k));
        }
      }
    });
    const Examples all{communicator_.gather(own.clean), communicator_.gather(own.attacked),
                       communicator_.gather(own.classes)};
    return to_vector(all.attacked).allFinite() ? all : Examples();
  }

 private:
  std::vector<Index> own_rows(Index samples) const {
    Batch batch;
    sampler_.draw({Purpose::final_batch, 0, samples}, 1, batch);
    return batch.rows;
  }

  Communicator& communicator_;
  double l2_;
  Shard shard_;
  Sampler sampler_;
  Network network_;
  AdversarialProblem problem_;
  PerSampleEnvelope envelope_;
};

Index rows_to_use(const RunOptions& options, const DataFile& data, const SplitInfo& split) {
  if (split.name != "train" || !options.train_samples) return split.rows;
  if (*options.train_samples <= split.rows) return *options.train_samples;
  throw input_error("--train-samples is {}, and {} has {} training rows. Ask for at most that many.",
                    *options.train_samples, data.name(), split.rows);
}

}  // namespace

Classes classes_for(const RunOptions& options, DataFile& data) {
  return options.problem == ProblemKind::synthetic ? Classes() : data.classes();
}

std::unique_ptr<Task> make_task(Communicator& communicator, const Kernels& kernels, const RunOptions& options,
                                DataFile& data, const std::string& split, const Classes& classes) {
  // What shapes alone can tell is checked before the rows are read.
  Index rows = 0;
  std::optional<Network> network;
  communicator.agree([&] {
    const SplitInfo& info = data.split(split);
    rows = rows_to_use(options, data, info);
    if (options.problem == ProblemKind::adversarial) {
      if (classes.size() < 2) {
        throw input_error("{}: the training labels have {} class. A classifier needs at least two.",
                          data.name(), classes.size());
      }
      try {
        network.emplace(NetworkSpec{options.model, options.hidden, options.activation, info.sample_shape,
                                    std::ssize(classes)},
                        kernels);
      } catch (const Error& error) {
        throw input_error("{}: {}", data.name(), error.what());
      }
    } else if (info.sample_shape != std::vector<Index>{2}) {
      throw input_error(
          "{}: the synthetic problem needs features [N, 2], and these are [N, {}]. "
          "Make its data with `cubimax generate synthetic`.",
          data.name(), join(info.sample_shape, ", "));
    }
  });

  Shard shard = data.read(split, rows, classes);
  std::unique_ptr<Task> task;
  communicator.agree([&] {
    if (network) {
      task = std::make_unique<AdversarialTask>(communicator, options, std::move(*network), std::move(shard));
    } else {
      task = std::make_unique<SyntheticTask>(communicator, options, std::move(shard));
    }
  });
  return task;
}

}  // namespace cubimax
