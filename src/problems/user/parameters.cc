#include "problems/user/parameters.h"

#include "config/bindings.h"

namespace cubimax {
namespace {

/// Those that are given, each with the type of its variable.
struct GivenParameters {
  std::map<std::string, Value> values;
};

Value value_of(const Parameter& parameter) {
  return std::visit([](const auto* variable) { return Value(*variable); }, parameter.variable);
}

bool take_parameter(const Value& value, std::string& out) {
  const auto* text = std::get_if<std::string>(&value);
  if (text != nullptr) out = *text;
  return text != nullptr && out.find_first_of("\r\n") == std::string::npos;
}

template <class Number>
bool take_parameter(const Value& value, Number& out) {
  return take_number(value, kAnyNumber, out);
}

Binding binding_of(const Parameter& parameter) {
  const auto parse = [parameter](const Value& value, RunOptions& options) {
    return std::visit(
        [&](const auto* variable) {
          auto typed = *variable;
          const bool fit = take_parameter(value, typed);
          options.part<GivenParameters>().values[parameter.name] = typed;
          return fit;
        },
        parameter.variable);
  };
  const auto format = [name = parameter.name, first = value_of(parameter)](RunOptions& options) {
    const auto& given = options.part<GivenParameters>().values;
    return Setting{name, given.contains(name) ? given.at(name) : first}.shown();
  };
  const std::size_t kind = parameter.variable.index();
  return {std::array{"X", "N", "TEXT"}[kind],
          std::array{"a number", "a whole number", "one line of text"}[kind], parse, format};
}

}  // namespace

std::vector<OptionSpec> parameter_options(Problem& problem) {
  std::vector<OptionSpec> specs;
  for (const Parameter& parameter : problem.parameters()) {
    specs.push_back(
        {"Options of " + problem.traits().name, parameter.name, binding_of(parameter), parameter.help});
  }
  return specs;
}

std::vector<Setting> parameter_settings(Problem& problem) {
  std::vector<Setting> settings;
  for (const Parameter& parameter : problem.parameters())
    settings.push_back({parameter.name, value_of(parameter)});
  return settings;
}

void set_parameters(Problem& problem, const RunOptions& options) {
  const auto given = options.part<GivenParameters>().values;
  for (const Parameter& parameter : problem.parameters()) {
    if (!given.contains(parameter.name)) continue;
    std::visit([&](auto* variable) { take_parameter(given.at(parameter.name), *variable); },
               parameter.variable);
  }
}

}  // namespace cubimax
