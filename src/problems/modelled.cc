#include "problems/modelled.h"

#include "config/bindings.h"
#include "config/model_file.h"
#include "onnx/model.h"

namespace cubimax {
namespace {

Binding model_binding() {
  const Binding built_in = choice(FIELD(part<ModelOptions>().model), {"cnn", "mlp", "linear", "resnet"});
  const auto parse = [=](const Value& value, RunOptions& options) {
    auto& own = options.part<ModelOptions>();
    own.model.reset();
    own.file = {};
    if (names_model_file(value)) own.file.path = std::get<std::string>(value);
    if (const auto* file = std::get_if<ModelFile>(&value)) own.file = *file;
    return !own.file.path.empty() || built_in.parse(value, options);
  };
  const auto format = [=](RunOptions& options) {
    const auto& own = options.part<ModelOptions>();
    return own.model ? built_in.format(options) : own.file.path;
  };
  return {"NAME", built_in.expected + ", or a file whose name ends in .onnx", parse, format,
          built_in.choices};
}

/// With `outputs` of 1, a classifier of two classes gives the difference of its logits.
Graph imported_graph(const OnnxModel& model, const TaskInput& input, Index outputs) {
  Graph graph = model.graph(input.split().sample_shape);
  const Index logits = graph.output();
  const Index given = graph.node(logits).size();
  if (graph.parameters() == 0)
    throw input_error("{}: has no weights to train. Export it with its parameters.", model.name());
  if (outputs == 1 && given == 2 && input.selection.classes.size() == 2) {
    const Index negative = graph.rescale(graph.gather(logits, {1}, {0}), {-1}, {0});
    graph.add(graph.gather(logits, {1}, {1}), negative);
  } else if (outputs == 1 && given > 1) {
    throw input_error(
        "{}: has {} outputs, and this problem needs one score for each row. Change its last layer.",
        model.name(), given);
  } else if (given < outputs) {
    throw input_error("{}: has {}, and {} has {} classes. Give its last layer an output for each class.",
                      model.name(), counted(given, "output"), input.data.name(), outputs);
  }
  return graph;
}

Network chosen_network(const TaskInput& input, const Kernels& kernels, Index outputs, bool sparse) {
  const auto [model, file, hidden, activation] = input.options.part<ModelOptions>();
  if (!model) return {imported_graph(*file.content, input, outputs), kernels, sparse};
  try {
    return {NetworkSpec{*model, hidden, activation, input.split().sample_shape, outputs, sparse}, kernels};
  } catch (const Error& error) {
    throw input_error("{}: {}", input.data.name(), error.what());
  }
}

/// It has kernels of its own, as it may outlast the thread that made it.
struct LastingNetwork {
  LastingNetwork(const TaskInput& input, Index outputs, bool sparse)
      : kernels(simd_kernels(input.kernels.name())),
        network(chosen_network(input, *kernels, outputs, sparse)) {}

  std::unique_ptr<Kernels> kernels;
  Network network;
};

}  // namespace

bool ModelOptions::is_smooth() const {
  return model ? cubimax::is_smooth(*model, activation) : file.content && file.content->is_smooth();
}

bool ModelledProblem::needs_channels_first(const RunOptions& options) const {
  const auto own = options.part<ModelOptions>();
  return own.file.content ? own.file.content->takes_channels_first()
                          : own.model == Model::cnn || own.model == Model::resnet;
}

std::vector<OptionSpec> ModelledProblem::options() const {
  const Scope mlp{"--model mlp",
                  [](const RunOptions& o) { return o.part<ModelOptions>().model == Model::mlp; }};
  const Scope layered{"--model cnn, mlp or resnet", [](const RunOptions& o) {
                        return o.part<ModelOptions>().model.value_or(Model::linear) != Model::linear;
                      }};
  return {
      {kProblemGroup, "model", model_binding(),
       "The classifier or scorer, by default cnn on images and linear on tables. A FILE.onnx, or a built-in"},
      {kProblemGroup, "hidden", number(FIELD(part<ModelOptions>().hidden), "N,N", kPositiveCount),
       "The widths of the hidden layers", mlp},
      {kProblemGroup, "activation",
       choice(FIELD(part<ModelOptions>().activation), {"relu", "elu", "softplus"}),
       "The function between layers", layered}};
}

std::shared_ptr<const Network> make_network(const TaskInput& input, Index outputs, bool sparse) {
  const std::string name = fmt::format("network from {} to {}, sparse: {}",
                                       shape_text(input.split().sample_shape), outputs, sparse);
  const auto made = input.communicator.shared(
      name, [&] { return std::make_shared<const LastingNetwork>(input, outputs, sparse); });
  return {made, &made->network};
}

std::shared_ptr<const Network> scoring_network(const TaskInput& input, Index outputs) {
  if (input.options.part<ModelOptions>().model == Model::linear) return nullptr;
  return make_network(input, outputs, input.split().nonzeros.has_value());
}

void note_model(const Graph& graph, const Classes& classes, std::vector<std::string>& notes) {
  notes.insert(notes.end(), graph.remarks.begin(), graph.remarks.end());
  const Index outputs = graph.node(graph.output()).size();
  if (outputs <= std::max<Index>(1, std::ssize(classes))) return;
  notes.push_back(fmt::format(
      "The model has {} outputs. The data's {} classes ({}) take the first of them, in that order.", outputs,
      classes.size(), join_some(classes, 10)));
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
