// Runs ONNX files for the tests in Python. Each line of input is a request in JSON, and gets a line in
// answer.
//
// A request has a `model`, the `shape` of a sample, and the `rows`. The answer has their `outputs`, or an
// `error`. If the request also has `labels`, a direction `v` in the weights as an ONNX file, and a direction
// `u` in the rows, then the answer has the cross-entropy's derivatives. Those in the weights are written as
// ONNX files, named `gradient` and `product` in the request.

#include <iostream>
#include <nlohmann/json.hpp>
#include <numeric>

#include "io/files.h"
#include "io/memory_data.h"
#include "models/pass.h"
#include "onnx/model.h"

namespace cubimax {
namespace {

using Json = nlohmann::json;

Tile packed_start(const Network& network, const Graph& graph) {
  const std::vector<double> x = graph.initial_parameters(0);
  Tile packed;
  network.pack(std::vector<float>(x.begin(), x.end()).data(), packed);
  return packed;
}

std::vector<double> by_row(const Tile& tile, Index features, Index rows, Index lanes) {
  std::vector<double> values;
  for (Index i = 0; i < rows * features; ++i) values.push_back(tile[i % features * lanes + i / features]);
  return values;
}

/// The rows must fit into one tile on any instruction set.
Json probe(const Json& request, const Kernels& kernels) {
  const OnnxModel model(request.at("model").get<std::string>());
  const Shape shape = request.at("shape");
  const Network network(model.graph(shape), kernels);
  const std::vector<double> features = request.at("rows");
  const Index count = std::ssize(features) / network.inputs();
  const std::vector<double> labels = request.value("labels", std::vector<double>(count));
  Classes classes;
  for (Index k = 0; k <= static_cast<Index>(std::ranges::max(labels)); ++k)
    classes.push_back(std::to_string(k));
  Communicator alone = Communicator::self();
  const Shard shard =
      MemoryData(alone, {{{.shape = {network.inputs()}, .values = features, .labels = {labels}}}})
          .read({"train", count, classes}, 1 << 30, 0);
  std::vector<Index> rows(count);
  std::iota(rows.begin(), rows.end(), 0);

  const Index lanes = kernels.lanes();
  const Tile x = packed_start(network, network.graph());
  Tile scratch = network.make_scratch();
  Pass pass(network, scratch);
  pass.load(shard, rows);
  pass.forward(x.data());
  Json answer = {{"outputs", by_row(pass.logits(), network.classes(), count, lanes)},
                 {"nodes", network.graph().nodes().size()},
                 {"parameters", network.parameters()},
                 {"smooth", {model.is_smooth(), network.is_smooth()}}};
  if (!request.contains("v")) return answer;

  const auto write = [&](const std::string& name, std::initializer_list<const WeightTerm*> terms) {
    std::vector<float> sum(network.parameters());
    for (const WeightTerm* term : terms) term->add({0, count}, sum.data());
    write_text(request.at(name).get<std::string>(),
               model.with_weights(shape, std::vector<double>(sum.begin(), sum.end())));
  };
  Tile in_rows(network.inputs() * lanes);
  WeightTerm first(network, scratch);
  WeightTerm second(network, scratch);
  pass.backward();
  pass.add_input_gradient(in_rows);
  answer["input_gradient"] = by_row(in_rows, network.inputs(), count, lanes);
  pass.weight_gradient(LaneValues(1), first);
  write("gradient", {&first});

  const Tile v = packed_start(network, OnnxModel(request.at("v").get<std::string>()).graph(shape));
  const std::vector<float> u_by_row = request.at("u");
  Tile u(in_rows.size());
  kernels.to_tile(network.inputs(), count, u_by_row.data(), u.data());
  TangentPass tangent(network, scratch);
  tangent.run(pass, v.data(), &u, &in_rows);
  answer["input_product"] = by_row(in_rows, network.inputs(), count, lanes);
  tangent.weight_part(pass, LaneValues(1), first, second);
  write("product", {&first, &second});
  return answer;
}

}  // namespace
}  // namespace cubimax

int main() try {
  const cubimax::MpiSession session;
  const auto kernels = cubimax::simd_kernels();
  for (std::string line; std::getline(std::cin, line); std::cout << '\n' << std::flush) {
    try {
      std::cout << cubimax::probe(cubimax::Json::parse(line), *kernels);
    } catch (const cubimax::Error& error) {
      std::cout << cubimax::Json{{"error", error.what()}};
    }
  }
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
