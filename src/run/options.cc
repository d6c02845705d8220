#include "run/options.h"

#include <algorithm>

#include "base/error.h"
#include "io/ini.h"
#include "methods/constants.h"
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

/// Every setting, on top of the defaults that follow from them.
RunOptions with_defaults(const std::vector<Setting>& settings, const DataTraits& data) {
  RunOptions given = parse_settings(settings);
  if (!is_given(settings, "model") && data.sample_shape.size() > 1) given.model = Model::cnn;
  Choices choices{.method = given.solver.method,
                  .network = given.has_network(),
                  .ascent = given.solver.effort.ascent_kind,
                  .auc = given.problem == ProblemKind::auc,
                  .columns = element_count(data.sample_shape),
                  .rare_share = data.rare_share};
  if (is_given(settings, "subproblem")) choices.subproblem = given.solver.subproblem;
  if (is_given(settings, "batch-rule")) choices.batch_rule = given.solver.batch_rule;
  RunOptions options{.model = given.model, .solver = default_solver_options(choices)};
  apply_settings(settings, options);
  options.solver.smooth = !choices.network || options.model == Model::linear ||
                          (options.model == Model::mlp && options.activation != Activation::relu);
  return options;
}

/// Refuses settings without a meaning in this run. A file's are just dropped, if they had one until the
/// command line chose something else.
std::vector<Setting> meaningful(const std::vector<Setting>& settings, const DataTraits& data) {
  std::vector<Setting> file_wins = settings;
  std::stable_partition(file_wins.begin(), file_wins.end(),
                        [](const Setting& setting) { return setting.place.empty(); });
  const RunOptions in_force = with_defaults(settings, data);
  const RunOptions as_filed = with_defaults(file_wins, data);
  std::vector<Setting> kept;
  for (const Setting& setting : settings) {
    const Scope& scope = spec_of(setting).scope;
    if (scope.holds(in_force)) {
      kept.push_back(setting);
    } else if (setting.place.empty() || !scope.holds(as_filed)) {
      throw input_error("{}: has no meaning in this run, as it needs {}. Drop it, or change the run.",
                        label(setting), scope.needs);
    }
  }
  return kept;
}

void check_combinations(const RunOptions& options) {
  const SolverOptions& solver = options.solver;
  if (solver.metric == MetricKind::kronecker && !options.has_network()) {
    throw input_error(
        "--metric kronecker needs a network's layers, and this problem has none. Drop --metric.");
  }
  if (solver.metric == MetricKind::columns && options.problem != ProblemKind::auc) {
    throw input_error("--metric columns belongs to --problem auc. Drop --metric.");
  }
  if (solver.batch_rule == BatchRuleKind::theorem && !spec_of({"eta"}).scope.holds(options)) {
    throw input_error(
        "--batch-rule theorem follows the length of cubic steps, which --method {} doesn't take. "
        "Use --batch-rule fixed or variance.",
        option_text(options, "method"));
  }
  if (condition_number(solver).value_or(1) < 1) {
    throw input_error(
        "--mu is above --lipschitz1, and no function is more concave than it is smooth. Correct one of "
        "them.");
  }
  if (solver.lipschitz2 && !condition_number(solver)) {
    throw input_error(
        "--lipschitz2 counts only together with --mu and --lipschitz1. Give them too, or give --eta "
        "instead.");
  }
  if (solver.lipschitz2 && !std::isnormal(theorem_eta(solver))) {
    throw input_error("--lipschitz1, --lipschitz2 and --mu give an eta of {}. Give less extreme constants.",
                      theorem_eta(solver));
  }
}

}  // namespace

std::vector<Setting> read_settings(const std::string& path) {
  std::vector<Setting> settings;
  for (const auto& [name, value, line] : read_ini(path)) {
    const Setting setting{name, value, fmt::format("{}, line {}", path, line)};
    if (is_given(settings, name)) {
      throw input_error("{}: is set twice. Keep one of the lines.", label(setting));
    }
    settings.push_back(setting);
  }
  return settings;
}

RunOptions parse_settings(const std::vector<Setting>& settings, bool resumable) {
  RunOptions options;
  apply_settings(settings, options);
  for (const std::string name : {"problem", "data", "output"}) {
    if (resumable && options.resume && name != "output") continue;
    if (!is_given(settings, name)) {
      throw input_error("--{} is missing. `cubimax solve --help` has an example.", name);
    }
  }
  return options;
}

RunOptions resolve_settings(const std::vector<Setting>& settings, const DataTraits& data) {
  const std::vector<Setting> kept = meaningful(settings, data);
  RunOptions options = with_defaults(kept, data);
  check_combinations(options);
  SolverOptions& solver = options.solver;
  if (solver.lipschitz2 && !is_given(kept, "eta")) solver.eta = theorem_eta(solver);
  Budget& budget = solver.budget;
  if (!budget.iterations && !budget.seconds && !budget.epochs) {
    budget = default_budget(options.has_network());
  }
  solver.fixed_work = options.timing.has_value();
  solver.steered_by_clock = !options.reproducible;
  if (options.reproducible && !budget.iterations && !budget.epochs) {
    throw input_error(
        "--reproducible: steps follow the budget, and one of seconds differs from run to run. Add "
        "--max-epochs or --max-iterations.");
  }
  return options;
}

void apply_settings(const std::vector<Setting>& settings, RunOptions& options) {
  for (const Setting& setting : settings) assign(setting, options);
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
