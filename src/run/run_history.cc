#include "run/run_history.h"

#include <set>

#include "base/text.h"
#include "config/model_file.h"
#include "io/data_paths.h"
#include "io/files.h"
#include "io/ini.h"

namespace cubimax {
namespace {

bool is_budget(const Setting& setting) {
  return setting.name == "max-iterations" || setting.name == "max-seconds" || setting.name == "max-epochs";
}

/// The options that say where, how long and how closely watched, and so leave the problem and the steps'
/// rules alone.
bool may_change(const std::string& name) {
  const std::set<std::string> names = {
      "data",          "output",   "memory",           "threads",        "io",
      "tolerance",     "resume",   "checkpoint-every", "evaluate-every", "evaluate-samples",
      "final-samples", "patience", "target-phi",       "attack-steps",   "attack-restarts"};
  return is_budget({name}) || names.contains(name);
}

std::string shown_value(const RunOptions& options, const std::string& name) {
  const std::string text = option_text(options, name);
  return text.empty() ? "not given" : excerpt(text);
}

}  // namespace

std::string facts_of(DataSet& data, const Selection& train, const Schema& schema, const Kernels& kernels) {
  std::string classes = join(train.classes, ", ");
  std::erase_if(classes, [](char c) { return c == '\n' || c == '\r'; });
  std::string facts = ini_line("rows", std::to_string(train.rows)) +
                      ini_line("shape", join(schema.sample_shape, "x")) + ini_line("classes", classes) +
                      ini_line("scale", fmt::format("{}", schema.scale));
  Selection with_groups = train;
  with_groups.groups = data.groups(train).names;
  if (!with_groups.groups.empty()) facts += ini_line("groups", std::to_string(with_groups.groups.size()));
  facts += ini_line("sample-checksum", std::to_string(data.sample_checksum(with_groups)));
  facts += ini_line("checksum", std::to_string(schema.checksums.at("train")));
  return facts + ini_line("instruction-set", kernels.name()) + ini_line("schema", to_text(schema));
}

RunHistory::RunHistory(Communicator& communicator, const std::string& output, bool resume, bool overwrite)
    : communicator_(communicator), folder_(output), resume_(resume), overwrite_(overwrite) {
  communicator_.on_root([&] {
    if (resume && overwrite)
      throw input_error("--resume goes on with a run, and --overwrite discards it. Drop one of them.");
    if (resume && output.empty()) throw input_error("--resume needs the run's folder. Give its --output.");
    if (output.empty()) return;
    std::error_code ignored;
    if (std::filesystem::exists(folder_.trace(), ignored)) lock_.emplace(folder_.trace());
    look();
  });
  communicator_.broadcast_resized(options_);
  std::string facts = checkpoint_ ? checkpoint_->facts : "";
  communicator_.broadcast_resized(facts);
  communicator_.agree([&] {
    const std::string where = folder_.checkpoint().string();
    for (const IniEntry& fact : parse_ini(facts, where)) {
      if (fact.name == "schema") schema_ = schema_from(fact.value, where);
    }
  });
}

void RunHistory::look() {
  if (!resume_) return overwrite_ ? void() : folder_.check_free();
  if (folder_.has_checkpoint()) checkpoint_ = read_checkpoint(folder_.checkpoint());
  ending_ = folder_.read_summary();
  if (ending_ && (ending_->text("status") == "failed" || ending_->text("status") == "interrupted")) {
    if (!checkpoint_ && ending_->text("status") == "interrupted") {
      throw input_error("{}: is missing. Restore it, or start afresh with --overwrite in place of --resume.",
                        folder_.checkpoint().string());
    }
    ending_.reset();
  }
  if (checkpoint_) {
    options_ = checkpoint_->options;
  } else if (ending_) {
    options_ = read_text(folder_.config());
  } else {
    folder_.check_own();
  }
}

std::vector<Setting> RunHistory::settings_with(const Catalog& catalog, std::vector<Setting> given) const {
  if (options_.empty()) return given;
  std::vector<Setting> settings;
  const bool new_budget = std::ranges::any_of(given, is_budget);
  for (const IniEntry& entry : parse_ini(options_, folder_.config().string())) {
    const Setting setting{entry.name, entry.value, folder_.config().string()};
    // The memory may have been that of another node.
    if (setting.name != "memory" && !(new_budget && is_budget(setting))) settings.push_back(setting);
  }
  if (const auto kept = read_model_file(settings, folder_.start_model(), &communicator_))
    drop_same_model_file(given, *kept, communicator_);
  const RunOptions before = parse_settings(catalog, settings);
  RunOptions after = before;
  apply_settings(given, after);
  for (const OptionSpec& spec : catalog.options()) {
    if (may_change(spec.name) || !spec.scope.holds(before) ||
        option_text(before, spec.name) == option_text(after, spec.name))
      continue;
    throw input_error(
        "--{}: is {}, and was {} when {} began. Resume with the run's own value, or choose another --output.",
        spec.name, shown_value(after, spec.name), shown_value(before, spec.name), folder_.path().string());
  }
  settings.insert(settings.end(), given.begin(), given.end());
  return settings;
}

void RunHistory::restore(DistributedEnvelope& envelope) const {
  std::string names;
  for (const auto& [name, values] : checkpoint_ ? checkpoint_->state : State()) {
    if (name.starts_with("envelope.")) names += name + ' ';
  }
  communicator_.broadcast_resized(names);
  if (names.empty()) return;
  State state;
  for (const std::string_view name : split(trim(names), ' ')) {
    std::vector<double>& values = state[std::string(name)];
    if (checkpoint_) values = checkpoint_->state.at(std::string(name));
    communicator_.broadcast_resized(values);
  }
  communicator_.agree([&] { Archive::loading_from(state)("envelope", envelope); });
}

void RunHistory::check_facts(const std::string& facts, const RunOptions& options) const {
  if (!checkpoint_) return;
  const std::vector<IniEntry> earlier = parse_ini(checkpoint_->facts, folder_.checkpoint().string());
  for (const IniEntry& fact : parse_ini(facts, options.data)) {
    const auto then = std::ranges::find(earlier, fact.name, &IniEntry::name);
    if (then == earlier.end() || then->value == fact.value || fact.name == "schema") continue;
    if (fact.name != "instruction-set") {
      throw input_error(
          "--data {}: is not the data that {} began with ({}). Give that data set, or choose another "
          "--output.",
          data_name(options.data), folder_.path().string(),
          fact.name.ends_with("checksum")
              ? "its values differ"
              : fmt::format("{} {}, not {}", fact.name, excerpt(fact.value), excerpt(then->value)));
    }
    if (!options.reproducible) continue;
    throw input_error(
        "{}: is --reproducible on the instruction set {}, and this job has {}. Set CUBIMAX_SIMD={}, on "
        "processors that have it.",
        folder_.path().string(), then->value, fact.value, then->value);
  }
}

bool RunHistory::is_finished(const Budget& budget) const {
  if (!ending_ || !checkpoint_ || ending_->text("status") != "budget") return ending_.has_value();
  const auto is_reached = [&](const auto& limit, const char* key) {
    return limit && ending_->number(key) >= static_cast<double>(*limit);
  };
  return is_reached(budget.iterations, "iterations") || is_reached(budget.epochs, "epochs") ||
         is_reached(budget.seconds, "seconds/solve");
}

void RunHistory::begin(const std::string& config, std::string_view start_model_bytes) {
  if (!lock_) {
    // Another job may have begun here while this one loaded its data.
    make_folder(folder_.path());
    lock_.emplace(folder_.trace());
    if (!checkpoint_ && !overwrite_ && (folder_.has_checkpoint() || folder_.read_summary()))
      folder_.check_free();
  }
  folder_.begin(config, start_model_bytes, checkpoint_.has_value());
}

}  // namespace cubimax
