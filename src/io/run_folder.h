#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "base/index.h"

namespace cubimax {

/// A part of x with a name and a shape, such as "conv1.weight".
struct NamedTensor {
  std::string name;
  std::vector<Index> shape;
  Index offset = 0;
};

/// The content of result.h5.
struct StoredResult {
  std::vector<double> x;
  std::vector<double> y;  ///< Empty unless it is shared.
  std::vector<Index> sample_shape;
  std::vector<std::string> classes;
  double scale = 1;
};

/// The files of one run. The run is finished once it has a summary.
class RunFolder {
 public:
  explicit RunFolder(std::filesystem::path path) : path_(std::move(path)) {}

  const std::filesystem::path& path() const { return path_; }
  std::filesystem::path config() const { return path_ / "config.ini"; }
  std::filesystem::path trace() const { return path_ / "trace.csv"; }
  std::filesystem::path result() const { return path_ / "result.h5"; }
  std::filesystem::path summary() const { return path_ / "summary.json"; }

  /// Refuses a folder where a new run would replace a result or somebody's own files, unless `overwrite`.
  void check_free(bool overwrite) const;
  /// Creates the folder, writes config.ini, and removes an earlier run's results.
  void begin(const std::string& config_text) const;
  /// Refuses anything but the folder of a run, finished or not.
  void require_run() const;

  void write_result(const StoredResult& result, const std::vector<NamedTensor>& tensors) const;
  StoredResult read_result() const;

 private:
  std::filesystem::path path_;
};

}  // namespace cubimax
