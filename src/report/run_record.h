#pragma once

#include <optional>

#include "io/number_table.h"
#include "io/run_folder.h"

namespace cubimax {

/// What a run folder holds so far.
struct RunRecord {
  std::string name;
  std::map<std::string, std::string> options;
  NumberTable trace;
  NumberTable evaluations;
  NumberTable validation;
  std::map<std::string, NumberTable> radii;  ///< By threat
  std::string status = "unfinished";
  std::string failure;  ///< The reason, if the run failed
  /// The summary's numbers, under keys such as "phi" and "seconds/solve". Until then, a few from the trace.
  std::map<std::string, double> figures;
  std::optional<StoredResult> result;

  /// NaN if the run has none.
  double figure(const std::string& key) const;
};

/// The runs are named by their paths, less the folders that all of them share.
std::vector<RunRecord> read_run_records(const std::vector<std::string>& folders);

}  // namespace cubimax
