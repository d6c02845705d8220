#include <onnx/onnx_pb.h>

#include <stdexcept>

#include "base/text.h"
#include "cubimax/version.h"
#include "onnx/model.h"

namespace cubimax {
namespace {

constexpr int kExportedIrVersion = 7;
constexpr int kExportedOpset = 13;

void describe_batch(onnx::ValueInfoProto& value, const std::string& name, const Shape& sample_shape) {
  value.set_name(name);
  onnx::TypeProto::Tensor& type = *value.mutable_type()->mutable_tensor_type();
  type.set_elem_type(onnx::TensorProto::FLOAT);
  type.mutable_shape()->add_dim()->set_dim_param("batch");
  for (const Index side : sample_shape) type.mutable_shape()->add_dim()->set_dim_value(side);
}

void set_integer(onnx::NodeProto& node, const char* name, Index value) {
  onnx::AttributeProto& attribute = *node.add_attribute();
  attribute.set_name(name);
  attribute.set_type(onnx::AttributeProto::INT);
  attribute.set_i(value);
}

void set_integers(onnx::NodeProto& node, const char* name, const Shape& values) {
  onnx::AttributeProto& attribute = *node.add_attribute();
  attribute.set_name(name);
  attribute.set_type(onnx::AttributeProto::INTS);
  attribute.mutable_ints()->Add(values.begin(), values.end());
}

onnx::NodeProto& with_window(onnx::NodeProto& node, const Window& window) {
  const auto& [rows, columns] = window;
  set_integers(node, "kernel_shape", {rows.size, columns.size});
  set_integers(node, "strides", {rows.stride, columns.stride});
  set_integers(node, "pads", {rows.pad_before, columns.pad_before, rows.pad_after, columns.pad_after});
  if (rows.dilation > 1 || columns.dilation > 1)
    set_integers(node, "dilations", {rows.dilation, columns.dilation});
  return node;
}

/// It knows the operations of the built-in networks.
class GraphExporter {
 public:
  GraphExporter(const Graph& graph, const Shape& sample_shape, std::span<const double> x,
                onnx::GraphProto& out)
      : graph_(graph), is_input_reshaped_(sample_shape != graph.shape(Graph::kInput)), out_(out) {
    out.set_name("cubimax");
    describe_batch(*out.add_input(), "input", sample_shape);
    describe_batch(*out.add_output(), "output", graph.shape(graph.output()));
    for (const LayerLayout& layer : graph.layers()) {
      add_weights(layer.name + ".weight", layer.weight_shape, x.subspan(layer.offset));
      if (layer.has_bias) add_weights(layer.name + ".bias", {layer.units}, x.subspan(layer.bias_offset()));
    }
    if (is_input_reshaped_) add_reshape(Graph::kInput).set_input(0, "input");
    for (Index index = 1; index <= graph.output(); ++index) add_operation(index);
  }

 private:
  std::string value_name(Index index) const {
    if (index == Graph::kInput && !is_input_reshaped_) return "input";
    return index == graph_.output() ? "output" : fmt::format("value{}", index);
  }

  void add_weights(const std::string& name, const Shape& shape, std::span<const double> x) {
    const std::vector<float> values(x.begin(), x.begin() + element_count(shape));
    onnx::TensorProto& tensor = *out_.add_initializer();
    tensor.set_name(name);
    tensor.set_data_type(onnx::TensorProto::FLOAT);
    tensor.mutable_dims()->Add(shape.begin(), shape.end());
    tensor.set_raw_data(values.data(), values.size() * sizeof(float));
  }

  onnx::NodeProto& add_node(Index index, const char* operation) {
    const GraphNode& node = graph_.node(index);
    onnx::NodeProto& proto = *out_.add_node();
    proto.set_op_type(operation);
    proto.set_name(fmt::format("{}{}", lower_case(operation), index));
    proto.add_output(value_name(index));
    for (const Index in : node.inputs) proto.add_input(value_name(in));
    if (node.layer < 0) return proto;
    const LayerLayout& layer = graph_.layers()[node.layer];
    proto.add_input(layer.name + ".weight");
    if (layer.has_bias) proto.add_input(layer.name + ".bias");
    return proto;
  }

  onnx::NodeProto& add_reshape(Index index) {
    onnx::TensorProto& shape = *out_.add_initializer();
    shape.set_name(fmt::format("shape{}", index));
    shape.set_data_type(onnx::TensorProto::INT64);
    shape.add_int64_data(-1);
    for (const Index side : graph_.shape(index)) shape.add_int64_data(side);
    shape.add_dims(shape.int64_data_size());
    onnx::NodeProto& proto = add_node(index, "Reshape");
    if (index == Graph::kInput) proto.add_input();
    proto.add_input(shape.name());
    return proto;
  }

  void add_operation(Index index) {
    using enum GraphNode::Kind;
    const GraphNode& node = graph_.node(index);
    const auto is = [&](Pointwise::Kind kind) {
      return node.kind == pointwise && node.function.kind == kind;
    };
    if (node.kind == convolution) {
      set_integer(with_window(add_node(index, "Conv"), node.window), "group", node.groups);
    } else if (node.kind == dense && node.shape.size() == 1) {
      set_integer(add_node(index, "Gemm"), "transB", 1);
    } else if (node.kind == max_pool) {
      with_window(add_node(index, "MaxPool"), node.window);
    } else if (node.kind == average_pool) {
      set_integer(with_window(add_node(index, "AveragePool"), node.window), "count_include_pad", 1);
    } else if (node.kind == reshape) {
      add_reshape(index);
    } else if (node.kind == add) {
      add_node(index, "Add");
    } else if (is(Pointwise::Kind::relu)) {
      add_node(index, "Relu");
    } else if (is(Pointwise::Kind::elu) && node.function.alpha == 1) {
      add_node(index, "Elu");
    } else if (is(Pointwise::Kind::softplus)) {
      add_node(index, "Softplus");
    } else {
      throw std::logic_error("a built-in network has an operation that can't be written as ONNX");
    }
  }

  const Graph& graph_;
  bool is_input_reshaped_;
  onnx::GraphProto& out_;
};

}  // namespace

std::string exported_onnx(const Graph& graph, const Shape& sample_shape, std::span<const double> x) {
  onnx::ModelProto model;
  model.set_ir_version(kExportedIrVersion);
  model.set_producer_name("cubimax");
  model.set_producer_version(version());
  model.add_opset_import()->set_version(kExportedOpset);
  const GraphExporter exporter(graph, sample_shape, x, *model.mutable_graph());
  return model.SerializeAsString();
}

}  // namespace cubimax
