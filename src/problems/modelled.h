#pragma once

#include "models/network.h"
#include "problems/task.h"

// What the problems share whose x is a model of the features.

namespace cubimax {

struct ModelOptions {
  std::optional<Model> model = Model::linear;  ///< Empty if it comes from the file.
  ModelFile file;
  std::vector<Index> hidden = {128, 64};
  Activation activation = Activation::relu;

  bool is_smooth() const;
};

/// A problem with classes, and the options --model, --hidden and --activation.
class ModelledProblem : public ProblemType {
 public:
  Labels labels() const override { return Labels::classes; }
  std::vector<OptionSpec> options() const override;
  void set_defaults(RunOptions& options, const std::vector<Index>& shape) const override {
    if (shape.size() > 1) options.part<ModelOptions>().model = Model::cnn;
  }
  bool needs_channels_first(const RunOptions& options) const override;
};

/// The options' network with that many outputs on the split's rows, or an error that names the file.
/// An imported classifier may have more. The threads of a process get the same one.
std::shared_ptr<const Network> make_network(const TaskInput& input, Index outputs, bool sparse);
/// The same for a Scorer, which needs none for the linear model: then it is null.
std::shared_ptr<const Network> scoring_network(const TaskInput& input, Index outputs);
void note_model(const Graph& graph, const Classes& classes, std::vector<std::string>& notes);
std::vector<NamedTensor> tensors_of(const std::vector<LayerLayout>& layers);

/// The share of the features that are stored, counting at least one in a row.
double density_of(const SplitInfo& split);

}  // namespace cubimax
