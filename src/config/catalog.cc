#include "config/catalog.h"

#include <set>

#include "config/bindings.h"

namespace cubimax {
namespace {

/// The problems that have an option of one name, each with its own form of it.
using Owners = std::vector<std::pair<const ProblemType*, OptionSpec>>;

OptionSpec merged(const Owners& owners) {
  const auto own = [owners](const RunOptions& options) -> const OptionSpec* {
    const auto found = std::ranges::find(owners, options.problem, &Owners::value_type::first);
    return found != owners.end() ? &found->second : nullptr;
  };
  OptionSpec spec = owners.front().second;
  std::vector<std::string> names;
  for (const auto& [problem, form] : owners) {
    names.push_back(problem->name());
    if (spec.help.find(form.help) == std::string::npos)
      spec.help += fmt::format(". For {}: {}", names.back(), form.help);
  }
  // A run of another problem checks the value all the same, and then refuses or drops it.
  const Binding first = spec.binding;
  const auto binding = [=](const RunOptions& options) {
    return own(options) != nullptr ? own(options)->binding : first;
  };
  spec.binding.parse = [=](const Value& value, RunOptions& options) {
    return binding(options).parse(value, options);
  };
  spec.binding.format = [=](RunOptions& options) { return binding(options).format(options); };
  spec.scope.run = [=](const RunOptions& options) {
    return own(options) != nullptr && own(options)->scope.holds(options);
  };
  if (spec.scope.needs.empty()) spec.scope.needs = "--problem " + join(names, " or ");
  return spec;
}

}  // namespace

std::string OptionSpec::full_help() const {
  return binding.choices.size() > 1 ? fmt::format("{}: one of {}", help, join(binding.choices, ", ")) : help;
}

OptionSpec Catalog::problem_option() const {
  std::vector<std::string> names;
  for (const auto& problem : problems_) names.push_back(problem->name());
  const auto parse = [this](const std::string& text, RunOptions& options) {
    const auto found = std::ranges::find_if(problems_, [&](const auto& problem) {
      return problem->name() == text || problem->name() == lower_case(text);
    });
    if (found != problems_.end()) options.problem = found->get();
    return found != problems_.end();
  };
  const std::string expected =
      has_one_problem() ? names.front() + ", which is this program's problem" : "one of " + join(names, ", ");
  return {kProblemGroup,
          "problem",
          {"NAME", expected, from_text(parse), [](RunOptions& options) { return options.problem->name(); },
           names},
          has_one_problem() ? "This program's only one" : "What to solve (required)"};
}

std::vector<OptionSpec> Catalog::own_options() const {
  if (has_one_problem()) return problems_.front()->options();
  std::vector<Owners> all;
  for (const auto& problem : problems_) {
    for (OptionSpec& spec : problem->options()) {
      const auto same =
          std::ranges::find(all, spec.name, [](const Owners& owners) { return owners.front().second.name; });
      (same != all.end() ? *same : all.emplace_back()).emplace_back(problem.get(), std::move(spec));
    }
  }
  std::vector<OptionSpec> specs;
  std::ranges::transform(all, std::back_inserter(specs), merged);
  return specs;
}

Catalog::Catalog(std::vector<std::unique_ptr<ProblemType>> problems)
    : problems_(std::move(problems)), options_(common_options()) {
  options_.insert(options_.begin(), problem_option());
  const std::vector<OptionSpec> own = own_options();
  std::erase_if(options_, [&](const OptionSpec& spec) {
    return spec.yields && std::ranges::count(own, spec.name, &OptionSpec::name) > 0;
  });
  std::set<std::string> taken = {"config", "overwrite", "progress", "help"};
  for (const OptionSpec& spec : options_) taken.insert(spec.name);
  for (const OptionSpec& spec : own) {
    const bool plain =
        !spec.name.empty() && !spec.name.starts_with('-') &&
        spec.name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789-") == std::string::npos;
    if (plain && taken.insert(spec.name).second) continue;
    throw input_error(
        "{}: has a parameter {}{}. Give it a name that no other option has, of lower-case letters, digits "
        "and dashes.",
        problems_.front()->name(), excerpt(spec.name), plain ? ", and an option has that name too" : "");
  }
  const auto place =
      has_one_problem() ? options_.begin() : std::ranges::find(options_, "l2", &OptionSpec::name);
  options_.insert(place, own.begin(), own.end());
  if (has_one_problem()) return;
  std::stable_partition(options_.begin(), options_.end(),
                        [](const OptionSpec& spec) { return spec.group == kProblemGroup; });
}

const OptionSpec* Catalog::find(const std::string& name) const {
  const auto found = std::ranges::find(options_, name, &OptionSpec::name);
  return found != options_.end() ? &*found : nullptr;
}

std::vector<OptionSpec> Catalog::offered() const {
  std::vector<OptionSpec> specs = options_;
  if (!has_one_problem()) return specs;
  const Properties problem = problems_.front()->properties({this, problems_.front().get()}, {});
  std::erase_if(specs, [&](const OptionSpec& spec) { return !spec.scope.problem(problem); });
  for (OptionSpec& spec : specs) {
    std::erase_if(spec.binding.choices, [&](const std::string& choice) {
      return spec.choice_scopes.contains(choice) && !spec.choice_scopes.at(choice).problem(problem);
    });
  }
  return specs;
}

}  // namespace cubimax
