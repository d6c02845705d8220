#pragma once

#include <map>
#include <memory>

#include "envelope/distributed_envelope.h"
#include "io/data_file.h"
#include "io/run_folder.h"
#include "methods/method.h"
#include "run/options.h"

namespace cubimax {

/// Figures by name: `phi`, and `accuracy`, `robust_accuracy` and `auc` where they apply.
using Scores = std::map<std::string, double>;

/// A problem on one split of a data set: this rank's shard, and the envelope over all ranks.
class Task {
 public:
  virtual ~Task() = default;
  virtual DistributedEnvelope& envelope() = 0;
  /// Measures what `start` and `geometry` need from the rows. Collective.
  virtual void prepare_to_solve() {}
  /// The share of the smaller class, where batches must allow for it.
  virtual double rare_share() const { return 0.5; }
  /// The problem's own x0.
  virtual Vector start() const = 0;
  virtual Geometry geometry() const { return {}; }
  /// The model's parameters within x.
  virtual std::vector<NamedTensor> tensors() const { return {}; }
  /// The figures of x on a stratified sample of the rows, or on all. It leaves the envelope alone.
  /// Collective.
  virtual Scores score(const Vector& x, Index samples) = 0;
  /// Empty unless the samples are images that an adversary attacks. Collective.
  virtual Examples examples(const Vector& /*x*/) { return {}; }

  const Shard& shard() const { return shard_; }

 protected:
  Task(Communicator& communicator, const RunOptions& options, Shard shard);
  /// The draw for figures on so many rows, or on all if there are fewer.
  Draw reported(Index samples) const {
    return {Purpose::final_batch, 0, std::min(samples, shard_.total_rows)};
  }

  Communicator& communicator_;
  Shard shard_;
  Sampler sampler_;
};

/// What a task is made from.
struct TaskInput {
  Communicator& communicator;
  const Kernels& kernels;
  const RunOptions& options;
  DataSet& data;
  Selection selection;
  Index memory;  ///< For this split's rows, on each rank.

  const SplitInfo& split() const { return data.split(selection.split); }
  /// Collective.
  Shard read() const { return data.read(selection, memory, options.solver.seed); }
  /// A network with that many outputs on the split's rows, or an error that names the file.
  Network network(Index outputs, bool sparse) const;
};

/// The classes that a problem takes from its training set: none if it has no labels. Collective.
Classes classes_for(const RunOptions& options, DataSet& data);

/// All rows of a split, or the first `train_samples` of the training set.
Selection select_rows(const RunOptions& options, const DataSet& data, const std::string& split,
                      const Classes& classes);

/// Each checks what shapes and labels can tell, and then reads its rows. Collective, with agreed errors.
std::unique_ptr<Task> make_task(const TaskInput& input);
std::unique_ptr<Task> make_synthetic_task(const TaskInput& input);
std::unique_ptr<Task> make_adversarial_task(const TaskInput& input);
std::unique_ptr<Task> make_auc_task(const TaskInput& input);

// For the tasks themselves.
Vector checked_start(const std::vector<double>& x0, Index size);
Vector shared_start(const RunOptions& options, Index size);
std::vector<NamedTensor> tensors_of(const Network& network);

}  // namespace cubimax
