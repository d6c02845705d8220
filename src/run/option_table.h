#pragma once

#include <functional>
#include <string>
#include <vector>

#include "run/options.h"

namespace cubimax {

/// When an option has a meaning.
struct Scope {
  std::string needs;  ///< Such as "--model mlp". Empty for always.
  std::function<bool(const RunOptions&)> holds = [](const RunOptions&) { return true; };
};

/// How an option's text and its field turn into each other.
struct Binding {
  std::string placeholder;
  std::string expected;  ///< Completes "Give …".
  std::function<bool(const std::string&, RunOptions&)> parse;
  std::function<std::string(RunOptions&)> format;  ///< Empty if the option is unset.
};

struct OptionSpec {
  std::string group;
  std::string name;
  Binding binding;
  std::string help;
  Scope scope;

  /// With the choices, if it has any.
  std::string full_help() const {
    return binding.expected.starts_with("one of") ? help + ": " + binding.expected : help;
  }
};

/// The group of the options that set a DataOptions.
constexpr const char* kReadingGroup = "Reading the data";

/// Every option of a run: the one source of the parser, the help text and config.ini.
const std::vector<OptionSpec>& option_table();

}  // namespace cubimax
