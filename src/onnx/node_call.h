#pragma once

#include <functional>

#include "onnx/builder.h"

namespace cubimax {

/// What the translation of one ONNX node works with. Its errors leave it to the caller to name the node.
class NodeCall {
 public:
  /// `inputs` has nothing where one is left out.
  NodeCall(ValueBuilder& builder, const OnnxNode& node, Index opset,
           std::vector<std::optional<OnnxValue>> inputs)
      : build(builder), node_(node), opset_(opset), inputs_(std::move(inputs)) {}

  const std::string& operation() const { return node_.operation; }
  Index opset() const { return opset_; }
  Index input_count() const { return std::ssize(inputs_); }
  Index output_count() const { return std::ssize(node_.outputs); }
  bool has(Index input) const { return input < input_count() && inputs_[input]; }
  const OnnxValue& in(Index input) const;
  const OnnxValue& live(Index input) const;
  const OnnxValue& constant(Index input) const;
  /// Null if it is left out.
  const OnnxValue* optional_constant(Index input) const { return has(input) ? &constant(input) : nullptr; }
  bool is_all_constant() const;
  /// A constant input's numbers. The largest integers, which stand for "to the end", are cut to ±2⁶⁰.
  Shape integers(Index input);
  double scalar(Index input);

  /// Null if the node lacks it.
  const OnnxAttribute* attribute(const std::string& name);
  double number(const std::string& name, double otherwise);
  Index integer(const std::string& name, Index otherwise);
  Shape integers(const std::string& name, Shape otherwise);
  std::string text(const std::string& name, const std::string& otherwise);
  /// The axes in an input, or in older opsets in the attribute.
  Shape axes(Index input, Index rank);
  /// Refuses the node if it has an attribute that nobody has asked for.
  void check_attributes() const;

  ValueBuilder& build;
  /// The stored tensor that the only reader of this node adds to it. Set `takes_bias` to do that here.
  std::optional<OnnxValue> next_bias;
  bool takes_bias = false;
  std::vector<OnnxValue> further_outputs;

 private:
  const OnnxNode& node_;
  Index opset_;
  std::vector<std::optional<OnnxValue>> inputs_;
  std::set<std::string> asked_;
};

/// An axis that may count from the end, as one that counts from the start.
Index axis_within(Index axis, Index rank);

struct OnnxOperation {
  std::function<OnnxValue(NodeCall&)> translate;
  bool has_kinks = false;  ///< On live values
};

/// By name. Each group has a file of its own.
using OnnxOperations = std::map<std::string, OnnxOperation>;
OnnxOperations layer_operations();
OnnxOperations arithmetic_operations();
OnnxOperations shape_operations();

}  // namespace cubimax
