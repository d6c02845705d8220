#include "run/options.h"

#include <algorithm>

#include "base/error.h"
#include "io/ini.h"
#include "run/option_table.h"

namespace cubimax {
namespace {

std::string label(const Setting& setting) {
  return setting.place.empty() ? "--" + setting.name : setting.place + ", " + setting.name;
}

const OptionSpec& spec_of(const Setting& setting) {
  const auto found = std::ranges::find(option_table(), setting.name, &OptionSpec::name);
  if (found != option_table().end()) return *found;
  throw input_error("{}: is not an option of a run. `cubimax solve --help` lists them.", label(setting));
}

bool is_given(const std::vector<Setting>& settings, const std::string& name) {
  return std::ranges::find(settings, name, &Setting::name) != settings.end();
}

void assign(const Setting& setting, RunOptions& options) {
  const Binding& binding = spec_of(setting).binding;
  if (binding.parse(setting.value, options)) return;
  throw input_error("{}: can't use \"{}\". Give {}.", label(setting), setting.value.substr(0, 60),
                    binding.expected);
}

/// Whether a file's setting had a meaning until the command line chose another problem, model or method.
bool is_left_over(const Setting& setting, const std::vector<Setting>& settings, RunOptions options) {
  if (setting.place.empty()) return false;
  for (const Setting& other : settings) {
    if (!other.place.empty()) assign(other, options);
  }
  return spec_of(setting).scope.holds(options);
}

}  // namespace

std::vector<Setting> read_settings(const std::string& path) {
  std::vector<Setting> settings;
  for (const auto& [name, value, line] : read_ini(path)) {
    const Setting setting{name, value, fmt::format("{}, line {}", path, line)};
    if (is_given(settings, name))
      throw input_error("{}: is set twice. Keep one of the lines.", label(setting));
    settings.push_back(setting);
  }
  return settings;
}

RunOptions parse_settings(const std::vector<Setting>& settings) {
  RunOptions options;
  for (const Setting& setting : settings) assign(setting, options);
  for (const char* name : {"problem", "data", "output"}) {
    if (!is_given(settings, name))
      throw input_error("--{} is missing. `cubimax solve --help` has an example.", name);
  }
  return options;
}

RunOptions resolve_settings(const std::vector<Setting>& settings, bool images) {
  RunOptions options = parse_settings(settings);
  if (!is_given(settings, "model")) options.model = images ? Model::cnn : Model::linear;
  const bool network = options.problem == ProblemKind::adversarial;
  const ProblemTraits traits{.network = network};

  RunOptions resolved{.problem = options.problem,
                      .model = options.model,
                      .solver = default_solver_options(options.solver.method, traits)};
  for (const Setting& setting : settings) {
    const Scope& scope = spec_of(setting).scope;
    if (scope.holds(options)) {
      assign(setting, resolved);
    } else if (!is_left_over(setting, settings, options)) {
      throw input_error("{}: has no meaning in this run, as it needs {}. Drop it, or change the run.",
                        label(setting), scope.needs);
    }
  }
  if (resolved.solver.metric == MetricKind::kronecker && !network) {
    throw input_error(
        "--metric kronecker needs a network's layers, and this problem has none. Use --metric euclidean.");
  }
  Budget& budget = resolved.solver.budget;
  if (!budget.iterations && !budget.seconds && !budget.epochs) budget = default_budget(traits);
  return resolved;
}

std::string to_ini(const RunOptions& options) {
  std::string text = "# Repeat this run with: cubimax solve --config config.ini --output ANOTHER_RUN\n";
  for (const OptionSpec& spec : option_table()) {
    const std::string value = option_text(options, spec.name);
    if (spec.scope.holds(options) && !value.empty()) text += ini_line(spec.name, value);
  }
  return text;
}

std::string option_text(const RunOptions& options, const std::string& name) {
  RunOptions copy = options;
  return spec_of({name}).binding.format(copy);
}

}  // namespace cubimax
