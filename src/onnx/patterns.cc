#include "onnx/patterns.h"

#include <cmath>
#include <numbers>

namespace cubimax {
namespace {

/// An expression. A leaf is a number, or any value, which must be the same wherever its label stands.
struct Spelling {
  std::string operation;
  std::vector<Spelling> inputs;
  std::string label;
  std::optional<double> number;

  // NOLINTBEGIN(google-explicit-constructor): leaves are written as they are.
  Spelling(const char* name) : label(name) {}
  Spelling(double value) : number(value) {}
  // NOLINTEND(google-explicit-constructor)
  Spelling(const char* name, std::vector<Spelling> arguments, const char* result = "")
      : operation(name), inputs(std::move(arguments)), label(result) {}
};

Spelling times(const Spelling& a, const Spelling& b) { return {"Mul", {a, b}}; }
Spelling plus(const Spelling& a, const Spelling& b) { return {"Add", {a, b}}; }
Spelling over(const Spelling& a, const Spelling& b) { return {"Div", {a, b}}; }
Spelling of(const char* operation, const Spelling& a, const char* label = "") {
  return {operation, {a}, label};
}

class SpellingMatch {
 public:
  explicit SpellingMatch(const KnownValues& known) : known_(known) {}

  bool matches(const Spelling& spelling, const std::string& name) {
    if (!spelling.label.empty() && names_.emplace(spelling.label, name).first->second != name) return false;
    if (spelling.number) return std::abs(scalar_named(name) - *spelling.number) <= 1e-6 * *spelling.number;
    if (spelling.operation.empty()) return true;
    const auto maker = known_.makers.find(name);
    if (maker == known_.makers.end() || maker->second->operation != spelling.operation) return false;
    std::vector<std::string> inputs = maker->second->inputs;
    if (inputs.size() < spelling.inputs.size()) return false;
    const auto before = names_;
    if (all_match(spelling.inputs, inputs)) return true;
    if (spelling.operation != "Add" && spelling.operation != "Mul") return false;
    names_ = before;
    std::swap(inputs[0], inputs[1]);
    return all_match(spelling.inputs, inputs);
  }

  /// Not live, if it isn't known.
  OnnxValue value(const std::string& label) const { return value_named(names_.at(label)); }
  /// NaN, if it is no plain number.
  double scalar(const std::string& label) const { return scalar_named(names_.at(label)); }

 private:
  bool all_match(const std::vector<Spelling>& spellings, const std::vector<std::string>& names) {
    for (std::size_t k = 0; k < spellings.size(); ++k) {
      if (!matches(spellings[k], names[k])) return false;
    }
    return true;
  }

  OnnxValue value_named(const std::string& name) const {
    return known_.values.contains(name) ? known_.values.at(name) : OnnxValue();
  }

  double scalar_named(const std::string& name) const {
    const OnnxValue value = value_named(name);
    return value.numbers && value.rank() == 0 ? value.at(0) : std::nan("");
  }

  const KnownValues& known_;
  std::map<std::string, std::string> names_;
};

std::vector<std::pair<Spelling, Pointwise::Kind>> activation_spellings() {
  using enum Pointwise::Kind;
  using std::numbers::sqrt2;
  const auto tanh_of = [](const Spelling& cube) {
    return of("Tanh", times(std::sqrt(2 / std::numbers::pi), plus("x", times(0.044715, cube))));
  };
  std::vector<std::pair<Spelling, Pointwise::Kind>> spellings = {{times("x", of("Sigmoid", "x")), silu}};
  for (const auto& [curve, kind] : {std::pair{of("Erf", over("x", sqrt2)), gelu},
                                    {of("Erf", times("x", 1 / sqrt2)), gelu},
                                    {tanh_of(times("x", times("x", "x"))), gelu_tanh},
                                    {tanh_of({"Pow", {"x", 3.0}}), gelu_tanh}}) {
    const Spelling gate = plus(curve, 1.0);
    for (const Spelling& whole :
         {times(times("x", gate), 0.5), times("x", times(gate, 0.5)), times(times("x", 0.5), gate)})
      spellings.emplace_back(whole, kind);
  }
  return spellings;
}

/// PyTorch's softplus returns x itself above a threshold, where float32 can't tell the two apart.
std::optional<OnnxValue> softplus_of(const std::string& name, const KnownValues& known) {
  constexpr double kLeastThreshold = 15;
  for (const bool has_beta : {false, true}) {
    const Spelling in = has_beta ? times("x", "beta") : "x";
    const Spelling soft =
        has_beta ? Spelling("Div", {of("Softplus", in), "divisor"}, "soft") : of("Softplus", in, "soft");
    SpellingMatch match(known);
    if (match.matches({"Where", {{"Greater", {in, "threshold"}}, "x", soft}}, name) &&
        match.scalar("threshold") >= kLeastThreshold && match.value("soft").is_live() &&
        (!has_beta || match.scalar("beta") == match.scalar("divisor")))
      return match.value("soft");
  }
  return std::nullopt;
}

std::optional<OnnxValue> layer_norm_of(const std::string& name, const KnownValues& known,
                                       ValueBuilder& build) {
  const Spelling centred("Sub", {"x", of("ReduceMean", "x", "mean")});
  for (const Spelling& square : {Spelling("Pow", {centred, 2.0}), times(centred, centred)}) {
    SpellingMatch match(known);
    if (!match.matches(over(centred, of("Sqrt", plus(of("ReduceMean", square, "variance"), "epsilon"))),
                       name))
      continue;
    const Shape axes = match.value("mean").averaged;
    if (!axes.empty() && axes == match.value("variance").averaged &&
        axes.back() - axes.front() + 1 == std::ssize(axes) && match.scalar("epsilon") >= 0)
      return build.normalized(match.value("x"), {axes.front(), axes.back() + 1}, match.scalar("epsilon"));
  }
  return std::nullopt;
}

}  // namespace

std::optional<OnnxValue> spelled_out(const OnnxNode& node, const KnownValues& known, ValueBuilder& build) {
  const std::string& name = node.outputs.front();
  if (node.operation == "Where") return softplus_of(name, known);
  if (node.operation == "Div") return layer_norm_of(name, known, build);
  static const auto activations = activation_spellings();
  for (const auto& [spelling, kind] : activations) {
    SpellingMatch match(known);
    if (match.matches(spelling, name) && match.value("x").is_live())
      return build.applied(match.value("x"), {kind});
  }
  return std::nullopt;
}

}  // namespace cubimax
