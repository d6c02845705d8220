#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "cubimax/problem.h"
#include "io/data_file.h"
#include "methods/options.h"
#include "models/network.h"

namespace cubimax {

enum class ProblemKind { synthetic, adversarial, auc, user };

/// A number of iterations, or of seconds on the solve's clock.
struct Interval {
  double amount = 0;
  bool in_seconds = false;
};

/// Everything that defines a run.
struct RunOptions {
  ProblemKind problem = ProblemKind::synthetic;
  Problem* user = nullptr;
  std::map<std::string, std::string> parameters;  ///< The user's own options
  std::string data;
  std::string output;
  std::optional<Index> train_samples;
  DataOptions reading;

  Model model = Model::linear;
  std::vector<Index> hidden = {128, 64};
  Activation activation = Activation::relu;
  double penalty = 2;
  double l2 = 0;
  std::vector<double> x0;  ///< Empty for the problem's own start.
  std::vector<double> y0;

  std::optional<Interval> evaluate_every;
  std::optional<Index> evaluate_samples;

  bool resume = false;
  double checkpoint_every = 60;
  bool reproducible = false;
  Index reproducible_blocks = 24;
  std::optional<Index> timing;  ///< The iterations of its warm-up

  SolverOptions solver;

  bool has_own_y() const {
    return user != nullptr ? user->traits().y_per_sample : problem == ProblemKind::adversarial;
  }
  /// As in Partition.
  Index fixed_blocks() const { return reproducible ? reproducible_blocks : 0; }
  /// The adversarial problem's linear classifier counts as one too.
  bool has_network() const {
    return problem == ProblemKind::adversarial || (problem == ProblemKind::auc && model != Model::linear);
  }
};

/// One option as a user gave it.
struct Setting {
  std::string name;
  std::string value;
  std::string place;  ///< "run.ini, line 3", or empty for the command line.
};

/// The settings of an INI file.
std::vector<Setting> read_settings(const std::string& path);

/// Checks each setting by itself, and sets its option.
void apply_settings(const std::vector<Setting>& settings, RunOptions& options);

/// Checks each setting by itself. Defaults that depend on other options or on the data aren't filled in. A
/// later setting wins over an earlier one.
RunOptions parse_settings(const std::vector<Setting>& settings, Problem* user = nullptr);

void require_setting(const std::vector<Setting>& settings, const std::string& name);

/// What defaults take from the training set.
struct DataTraits {
  std::vector<Index> sample_shape;
  double rare_share = 0.5;  ///< That of the smaller class, for AUC.
  Index variables = 0;      ///< Of a user's problem, once they are known
};

/// All the options in force. Refuses contradictory settings.
RunOptions resolve_settings(const std::vector<Setting>& settings, const DataTraits& data,
                            Problem* user = nullptr);

/// The options in force, as an INI file that repeats the run.
std::string to_ini(const RunOptions& options);

/// One option's value, as `to_ini` spells it.
std::string option_text(const RunOptions& options, const std::string& name);

}  // namespace cubimax
