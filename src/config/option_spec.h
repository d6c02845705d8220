#pragma once

#include <functional>

#include "config/run_options.h"

namespace cubimax {

/// The runs in which something has a meaning.
struct Scope {
  std::string needs;  ///< Such as "--model mlp". Empty for all runs.
  std::function<bool(const RunOptions&)> run = [](const RunOptions&) { return true; };
  /// The part of the condition that no option of the method can change.
  std::function<bool(const Properties&)> problem = [](const Properties&) { return true; };

  bool holds(const RunOptions& options) const { return problem(options.solver.problem) && run(options); }
};

/// How an option's value and its field turn into each other.
struct Binding {
  std::string placeholder;
  std::string expected;  ///< Completes "Give …".
  std::function<bool(const Value&, RunOptions&)> parse;
  std::function<std::string(RunOptions&)> format;  ///< Empty if the option is unset.
  std::vector<std::string> choices;
};

struct OptionSpec {
  std::string group;
  std::string name;
  Binding binding;
  std::string help;
  Scope scope;                                 ///< Outside it, the option is refused,
  std::string off;                             ///< unless it has this value, which asks for nothing.
  std::map<std::string, Scope> choice_scopes;  ///< The same for single choices
  /// For a bound or a cap, which is true of any run: those that it can change. Others say that they don't use
  /// it.
  Scope effect;
  bool yields = false;  ///< A problem's own option of this name takes its place.

  /// With the choices, if it has any.
  std::string full_help() const;
};

constexpr const char* kProblemGroup = "The problem";
/// The group of the options that `evaluate` may change, to try a run against another adversary.
constexpr const char* kAdversaryGroup = "The adversary";
/// The group of the options that set a DataOptions.
constexpr const char* kReadingGroup = "Reading the data";

/// The options of every problem, but for --problem itself.
std::vector<OptionSpec> common_options();

}  // namespace cubimax
