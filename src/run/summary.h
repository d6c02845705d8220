#pragma once

#include <cmath>
#include <string>

#include "methods/certificate.h"
#include "methods/minimize.h"
#include "run/task.h"

namespace cubimax {

/// Rank 0's clock. The solve is `compute`, `communication` and `serial`; `io` and `evaluation` come on top.
struct Seconds {
  double solve = 0;
  double compute = 0;
  double communication = 0;
  double io = 0;
  double evaluation = 0;
  double stalled = 0;  ///< The part of `compute` spent waiting for streamed rows.

  /// Rank 0's own work on the step.
  double serial() const { return std::max(0.0, solve - compute - communication); }
};

struct Summary {
  RunOptions options;
  Outcome outcome;
  int ranks = 1;
  std::string instruction_set;
  bool streamed = false;
  Gradient final{.phi = std::nan(""), .norm = std::nan("")};  ///< At the outcome's x.
  Scores test;
  Seconds seconds;
};

const char* status_name(Status status);

/// The text of summary.json. A number that isn't finite becomes null.
std::string to_json(const Summary& summary);
std::string to_json(const Scores& scores);
std::string to_json(const Certificate& certificate, bool smooth, std::optional<double> lipschitz_phi);

}  // namespace cubimax
