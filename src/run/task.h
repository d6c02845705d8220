#pragma once

#include <map>
#include <memory>

#include "envelope/distributed_envelope.h"
#include "io/data_file.h"
#include "io/run_folder.h"
#include "run/options.h"

namespace cubimax {

/// Figures by name: `phi`, and `accuracy` and `robust_accuracy` where they apply.
using Scores = std::map<std::string, double>;

/// A problem on one split of a data set: this rank's shard, and the envelope over all ranks.
class Task {
 public:
  virtual ~Task() = default;
  virtual DistributedEnvelope& envelope() = 0;
  /// The problem's own x0.
  virtual Vector start() const = 0;
  /// Empty unless x is a network's parameters.
  virtual std::vector<LayerLayout> layers() const { return {}; }
  /// The figures of x on a stratified sample of the rows, or on all. It leaves the envelope alone.
  /// Collective.
  virtual Scores score(const Vector& x, Index samples) = 0;
  /// Empty unless the samples are images that an adversary attacks. Collective.
  virtual Examples examples(const Vector& /*x*/) { return {}; }
};

/// The classes that a problem takes from its training set: none if it has no labels. Collective.
Classes classes_for(const RunOptions& options, DataFile& data);

/// Reads the split, up to `train_samples` rows if it is the training set. Collective, with agreed errors.
std::unique_ptr<Task> make_task(Communicator& communicator, const Kernels& kernels, const RunOptions& options,
                                DataFile& data, const std::string& split, const Classes& classes);

}  // namespace cubimax
