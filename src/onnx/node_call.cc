#include "onnx/node_call.h"

#include <cmath>

#include "base/error.h"
#include "base/text.h"

namespace cubimax {
namespace {

Shape whole_numbers(const std::vector<double>& numbers) {
  constexpr double kLargest = 0x1p60;
  Shape integers;
  for (const double number : numbers) {
    if (number != std::floor(number)) throw input_error("it gets {} where it needs a whole number", number);
    integers.push_back(static_cast<Index>(std::clamp(number, -kLargest, kLargest)));
  }
  return integers;
}

}  // namespace

const OnnxValue& NodeCall::in(Index input) const {
  if (input < input_count()) {
    if (const std::optional<OnnxValue>& value = inputs_[input]) return *value;
  }
  throw input_error("its input {} is missing", input + 1);
}

const OnnxValue& NodeCall::live(Index input) const {
  if (in(input).is_live()) return in(input);
  throw input_error("its input {} must depend on the model's input", input + 1);
}

const OnnxValue& NodeCall::constant(Index input) const {
  if (!in(input).is_live()) return in(input);
  throw input_error("its input {} must not depend on the model's input", input + 1);
}

bool NodeCall::is_all_constant() const {
  return std::ranges::none_of(inputs_, [](const auto& input) { return input && input->is_live(); });
}

Shape NodeCall::integers(Index input) { return whole_numbers(build.fixed(constant(input))); }

double NodeCall::scalar(Index input) {
  if (in(input).size() != 1) throw input_error("its input {} must be a single number", input + 1);
  return build.fixed(constant(input))[0];
}

const OnnxAttribute* NodeCall::attribute(const std::string& name) {
  asked_.insert(name);
  const auto found = node_.attributes.find(name);
  return found != node_.attributes.end() ? &found->second : nullptr;
}

double NodeCall::number(const std::string& name, double otherwise) {
  const OnnxAttribute* given = attribute(name);
  if (given == nullptr) return otherwise;
  if (given->numbers.size() == 1 && std::isfinite(given->numbers[0])) return given->numbers[0];
  throw input_error("its attribute {} must be a number", name);
}

Index NodeCall::integer(const std::string& name, Index otherwise) {
  return whole_numbers({number(name, static_cast<double>(otherwise))})[0];
}

Shape NodeCall::integers(const std::string& name, Shape otherwise) {
  const OnnxAttribute* given = attribute(name);
  return given != nullptr ? whole_numbers(given->numbers) : std::move(otherwise);
}

std::string NodeCall::text(const std::string& name, const std::string& otherwise) {
  const OnnxAttribute* given = attribute(name);
  return given != nullptr ? given->text : otherwise;
}

Shape NodeCall::axes(Index input, Index rank) {
  Shape axes = has(input) ? integers(input) : integers("axes", {});
  for (Index& axis : axes) axis = axis_within(axis, rank);
  if (std::set(axes.begin(), axes.end()).size() < axes.size()) throw input_error("it names an axis twice");
  return axes;
}

void NodeCall::check_attributes() const {
  for (const auto& [name, value] : node_.attributes) {
    if (!asked_.contains(name)) throw input_error("its attribute {} is unknown to cubimax", excerpt(name));
  }
}

Index axis_within(Index axis, Index rank) {
  if (axis < -rank || axis >= rank) throw input_error("there is no axis {} among {}", axis, rank);
  return axis < 0 ? axis + rank : axis;
}

}  // namespace cubimax
