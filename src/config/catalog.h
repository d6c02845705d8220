#pragma once

#include "config/problem_type.h"

namespace cubimax {

/// A program's problems, and every option of its runs: the one source of the parser, the help and config.ini.
class Catalog {
 public:
  /// Refuses a problem's option whose name is taken. With one problem, --problem is optional, and options and
  /// choices that it can't have aren't offered.
  explicit Catalog(std::vector<std::unique_ptr<ProblemType>> problems);
  Catalog(const Catalog&) = delete;
  Catalog& operator=(const Catalog&) = delete;

  const std::vector<std::unique_ptr<ProblemType>>& problems() const { return problems_; }
  bool has_one_problem() const { return problems_.size() == 1; }
  const std::vector<OptionSpec>& options() const { return options_; }
  /// Null if there is none.
  const OptionSpec* find(const std::string& name) const;
  /// Those of a help text.
  std::vector<OptionSpec> offered() const;

 private:
  OptionSpec problem_option() const;
  std::vector<OptionSpec> own_options() const;

  std::vector<std::unique_ptr<ProblemType>> problems_;
  std::vector<OptionSpec> options_;
};

}  // namespace cubimax
