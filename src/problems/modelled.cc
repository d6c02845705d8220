#include "problems/modelled.h"

#include "config/bindings.h"

namespace cubimax {

std::vector<OptionSpec> ModelledProblem::options() const {
  const Scope mlp{"--model mlp",
                  [](const RunOptions& o) { return o.part<ModelOptions>().model == Model::mlp; }};
  const Scope layered{"--model cnn, mlp or resnet",
                      [](const RunOptions& o) { return o.part<ModelOptions>().model != Model::linear; }};
  return {
      {kProblemGroup, "model", choice(FIELD(part<ModelOptions>().model), {"cnn", "mlp", "linear", "resnet"}),
       "The classifier or scorer; cnn by default on images, linear on tables"},
      {kProblemGroup, "hidden", number(FIELD(part<ModelOptions>().hidden), "N,N", kPositiveCount),
       "The widths of the hidden layers", mlp},
      {kProblemGroup, "activation",
       choice(FIELD(part<ModelOptions>().activation), {"relu", "elu", "softplus"}),
       "The function between layers", layered}};
}

Network make_network(const TaskInput& input, Index outputs, bool sparse) {
  const auto [model, hidden, activation] = input.options.part<ModelOptions>();
  try {
    return {NetworkSpec{model, hidden, activation, input.split().sample_shape, outputs, sparse},
            input.kernels};
  } catch (const Error& error) {
    throw input_error("{}: {}", input.data.name(), error.what());
  }
}

std::unique_ptr<Network> scoring_network(const TaskInput& input, Index outputs) {
  if (input.options.part<ModelOptions>().model == Model::linear) return nullptr;
  return std::make_unique<Network>(make_network(input, outputs, input.split().nonzeros.has_value()));
}

std::vector<NamedTensor> tensors_of(const std::vector<LayerLayout>& layers) {
  std::vector<NamedTensor> tensors;
  for (const LayerLayout& layer : layers) {
    tensors.push_back({layer.name + ".weight", layer.weight_shape, layer.offset});
    if (layer.has_bias) tensors.push_back({layer.name + ".bias", {layer.units}, layer.bias_offset()});
  }
  return tensors;
}

double density_of(const SplitInfo& split) {
  if (!split.nonzeros) return 1;
  const double per_row = static_cast<double>(*split.nonzeros) / static_cast<double>(split.rows);
  return std::min(1.0, std::max(1.0, per_row) / static_cast<double>(split.sample_shape[0]));
}

}  // namespace cubimax
