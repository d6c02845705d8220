#pragma once

#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "io/schema.h"

namespace cubimax {

constexpr std::size_t kMostTraceBytes = std::size_t{4} << 30U;

/// A part of x with a name and a shape, such as "conv1.weight".
struct NamedTensor {
  std::string name;
  std::vector<Index> shape;
  Index offset = 0;
};

/// A few images before and after the attack, times `scale`.
struct Examples {
  std::vector<double> clean;
  std::vector<double> attacked;
  std::vector<double> classes;  ///< [examples][3]: the label, and the class of each image.
};

/// The values of summary.json, under keys such as "phi" and "seconds/solve". A null is NaN.
struct StoredSummary {
  std::string path;
  std::map<std::string, double> numbers;
  std::map<std::string, std::string> texts;

  /// Both refuse a summary that lacks the key.
  double number(const std::string& key) const;
  const std::string& text(const std::string& key) const;
  /// False if it is missing.
  bool flag(const std::string& key) const { return numbers.contains(key) && numbers.at(key) != 0; }
};

/// The content of result.h5.
struct StoredResult : Schema {
  std::vector<double> x;
  std::vector<double> y;  ///< Empty unless it is shared.
  Examples examples;
  std::vector<NamedTensor> tensors;  ///< The model's parameters, in the order of x
};

/// The files of one run. The run is finished once it has a summary that doesn't say `failed` or
/// `interrupted`.
class RunFolder {
 public:
  static constexpr const char* kThreats[] = {"penalty", "linf", "l2"};

  explicit RunFolder(std::filesystem::path path) : path_(std::move(path)) {}

  const std::filesystem::path& path() const { return path_; }
  std::filesystem::path config() const { return path_ / "config.ini"; }
  std::filesystem::path trace() const { return path_ / "trace.csv"; }
  std::filesystem::path evaluations() const { return path_ / "evaluations.csv"; }
  std::filesystem::path validation() const { return path_ / "validation.csv"; }
  /// The figures of the last `evaluate --radii` under that threat.
  std::filesystem::path radii(const std::string& threat) const {
    return path_ / ("radii-" + threat + ".csv");
  }
  std::filesystem::path result() const { return path_ / "result.h5"; }
  std::filesystem::path summary() const { return path_ / "summary.json"; }
  std::filesystem::path checkpoint() const { return path_ / "checkpoint.h5"; }
  std::filesystem::path model() const { return path_ / "model.onnx"; }
  /// The run's copy of the file that --model named.
  std::filesystem::path start_model() const { return path_ / "start.onnx"; }
  bool has_checkpoint() const;
  /// Whether it has any of a run's main files, and so is no folder of data.
  bool is_run() const;

  /// Refuses a folder where a new run would replace somebody's own files.
  void check_own() const;
  /// The same, and one with a result or a checkpoint.
  void check_free() const;
  /// Writes config.ini, and removes what an earlier job left: all of it, unless its run is `going_on`.
  /// `start_model_bytes` is empty unless the model came from a file.
  void begin(const std::string& config_text, std::string_view start_model_bytes, bool going_on) const;
  /// Refuses anything but the folder of a run, finished or not.
  void require_run() const;

  void write_result(const StoredResult& stored) const;
  /// Without its tensors.
  StoredResult read_result() const;
  std::vector<NamedTensor> read_tensors(const std::vector<double>& x) const;
  /// Empty if the run is unfinished.
  std::optional<StoredSummary> read_summary() const;

 private:
  std::filesystem::path path_;
};

}  // namespace cubimax
