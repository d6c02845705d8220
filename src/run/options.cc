#include "run/options.h"

#include <algorithm>

#include "base/error.h"
#include "io/ini.h"
#include "methods/constants.h"
#include "run/user_options.h"

namespace cubimax {
namespace {

std::string label(const Setting& setting) {
  return setting.place.empty() ? "--" + setting.name : setting.place + ", " + setting.name;
}

OptionSpec spec_of(const Setting& setting, Problem* user) {
  const std::vector<OptionSpec> own = user != nullptr ? options_of(user) : std::vector<OptionSpec>();
  const std::vector<OptionSpec>& table = user != nullptr ? own : option_table();
  const auto found = std::ranges::find(table, setting.name, &OptionSpec::name);
  if (found != table.end()) return *found;
  throw input_error("{}: is not an option of a run. `solve --help` lists them.", label(setting));
}

bool is_given(const std::vector<Setting>& settings, const std::string& name) {
  return std::ranges::find(settings, name, &Setting::name) != settings.end();
}

void assign(const Setting& setting, RunOptions& options) {
  const Binding binding = spec_of(setting, options.user).binding;
  if (binding.parse(setting.value, options)) return;
  throw input_error("{}: can't use \"{}\". Give {}.", label(setting), setting.value.substr(0, 60),
                    binding.expected);
}

/// Every setting, on top of the defaults that follow from them.
RunOptions with_defaults(const std::vector<Setting>& settings, const DataTraits& data, Problem* user) {
  RunOptions given = parse_settings(settings, user);
  if (user == nullptr && !is_given(settings, "model") && data.sample_shape.size() > 1)
    given.model = Model::cnn;
  Choices choices{.method = given.solver.method,
                  .network = given.has_network(),
                  .ascent = given.solver.effort.ascent_kind,
                  .auc = given.problem == ProblemKind::auc,
                  .variables = user != nullptr ? data.variables : element_count(data.sample_shape) + 2,
                  .rare_share = data.rare_share};
  // A sample's y starts afresh at every visit, so no method can track it.
  if (user != nullptr && given.has_own_y() && !choices.ascent) choices.ascent = AscentKind::newton;
  if (is_given(settings, "subproblem")) choices.subproblem = given.solver.subproblem;
  if (is_given(settings, "batch-rule")) choices.batch_rule = given.solver.batch_rule;
  RunOptions options{.problem = given.problem,
                     .user = user,
                     .model = given.model,
                     .solver = default_solver_options(choices)};
  if (user != nullptr && given.has_own_y())
    options.solver.effort.ascent = {choices.ascent == AscentKind::newton ? 50 : 1000, 1e-5};
  apply_settings(settings, options);
  options.solver.smooth = !choices.network || options.model == Model::linear ||
                          (options.model == Model::mlp && options.activation != Activation::relu);
  return options;
}

/// Refuses settings without a meaning in this run. A file's are just dropped, if they had one until the
/// command line chose something else.
std::vector<Setting> meaningful(const std::vector<Setting>& settings, const DataTraits& data, Problem* user) {
  std::vector<Setting> file_wins = settings;
  std::stable_partition(file_wins.begin(), file_wins.end(),
                        [](const Setting& setting) { return setting.place.empty(); });
  const RunOptions in_force = with_defaults(settings, data, user);
  const RunOptions as_filed = with_defaults(file_wins, data, user);
  std::vector<Setting> kept;
  for (const Setting& setting : settings) {
    const Scope scope = spec_of(setting, user).scope;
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
  if (solver.batch_rule == BatchRuleKind::theorem && !spec_of({"eta"}, options.user).scope.holds(options)) {
    throw input_error(
        "--batch-rule theorem follows the length of cubic steps, which --method {} doesn't take. "
        "Use --batch-rule fixed or variance.",
        option_text(options, "method"));
  }
  const bool has_memory = solver.effort.ascent_kind == AscentKind::nesterov ||
                          solver.effort.ascent_kind == AscentKind::stochastic;
  if (options.user != nullptr && options.has_own_y() && has_memory) {
    throw input_error(
        "--ascent {}: a problem of your own with a y per sample takes newton or gradient. Give one of those.",
        option_text(options, "ascent"));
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

RunOptions parse_settings(const std::vector<Setting>& settings, Problem* user) {
  RunOptions options{user != nullptr ? ProblemKind::user : ProblemKind::synthetic, user};
  apply_settings(settings, options);
  return options;
}

void require_setting(const std::vector<Setting>& settings, const std::string& name) {
  if (!is_given(settings, name)) throw input_error("--{} is missing. `solve --help` has an example.", name);
}

RunOptions resolve_settings(const std::vector<Setting>& settings, const DataTraits& data, Problem* user) {
  const std::vector<Setting> kept = meaningful(settings, data, user);
  RunOptions options = with_defaults(kept, data, user);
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
  for (const OptionSpec& spec : options_of(options.user)) {
    const std::string value = option_text(options, spec.name);
    if (spec.scope.holds(options) && !value.empty()) text += ini_line(spec.name, value);
  }
  return text;
}

std::string option_text(const RunOptions& options, const std::string& name) {
  RunOptions copy = options;
  return spec_of({name}, options.user).binding.format(copy);
}

}  // namespace cubimax
