#include "run/user_options.h"

#include <set>

#include "base/numbers.h"

namespace cubimax {
namespace {

template <class T>
bool parse_parameter(const std::string& text, T& value) {
  if constexpr (std::is_same_v<T, std::string>) {
    value = text;
    return text.find_first_of("\r\n") == std::string::npos;
  } else {
    return parse_number(text, kAnyNumber, value);
  }
}

std::string text_of(const Parameter& parameter) {
  return std::visit([](const auto* variable) { return fmt::format("{}", *variable); }, parameter.variable);
}

OptionSpec spec_for(const Parameter& parameter, const std::string& group) {
  const auto parse = [parameter](const std::string& text, RunOptions& options) {
    return std::visit(
        [&](const auto* variable) {
          auto value = *variable;
          const bool fit = parse_parameter(text, value);
          options.parameters[parameter.name] = fmt::format("{}", value);
          return fit;
        },
        parameter.variable);
  };
  const auto format = [parameter](RunOptions& options) {
    return options.parameters.contains(parameter.name) ? options.parameters[parameter.name]
                                                       : text_of(parameter);
  };
  const std::size_t kind = parameter.variable.index();
  return {group,
          parameter.name,
          {std::array{"X", "N", "TEXT"}[kind],
           std::array{"a number", "a whole number", "one line of text"}[kind], parse, format},
          parameter.help};
}

bool is_plain_name(const std::string& name) {
  return !name.empty() && !name.starts_with('-') &&
         name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789-") == std::string::npos;
}

}  // namespace

std::vector<OptionSpec> options_of(Problem* user) {
  std::vector<OptionSpec> table = option_table();
  if (user == nullptr) return table;
  std::string name = user->traits().name;
  if (trim(name).empty() || name.find_first_of("\r\n") != std::string::npos)
    throw input_error("the problem's name is {}. Give it one line of text.", excerpt(name));
  OptionSpec& problem = *std::ranges::find(table, "problem", &OptionSpec::name);
  problem.help = "This program's only one";
  problem.binding = {"NAME", name + ", which is this program's problem",
                     [name](const std::string& text, RunOptions& /*options*/) { return text == name; },
                     [name](RunOptions& /*options*/) { return name; }};
  // The built-in problems' own options make room.
  const std::set<std::string> idle = {"model", "hidden", "activation", "penalty", "thinning"};
  std::erase_if(table, [&](const OptionSpec& spec) { return idle.contains(spec.name); });
  std::set<std::string> taken = {"config", "overwrite", "progress", "help"};
  for (const OptionSpec& spec : table) taken.insert(spec.name);
  std::vector<OptionSpec> own;
  for (const Parameter& parameter : user->parameters()) {
    if (!is_plain_name(parameter.name) || !taken.insert(parameter.name).second) {
      throw input_error(
          "{}: has a parameter {}. Give it a name that no other option has, of lower-case letters, digits "
          "and dashes.",
          name, excerpt(parameter.name));
    }
    own.push_back(spec_for(parameter, "Options of " + name));
  }
  table.insert(table.begin(), own.begin(), own.end());
  return table;
}

void set_parameters(const RunOptions& options) {
  for (const Parameter& parameter : options.user->parameters()) {
    const auto given = options.parameters.find(parameter.name);
    if (given != options.parameters.end())
      std::visit([&](auto* variable) { parse_parameter(given->second, *variable); }, parameter.variable);
  }
}

std::vector<Setting> parameter_settings(Problem& problem) {
  std::vector<Setting> settings;
  for (const Parameter& parameter : problem.parameters())
    settings.push_back({parameter.name, text_of(parameter)});
  return settings;
}

}  // namespace cubimax
