#pragma once

#include <functional>

#include "run/figure_log.h"

namespace cubimax {

/// Writes evaluations.csv: the figures of x at the start, at every interval, and at the end.
class EvaluationWriter final : public IterationObserver {
 public:
  EvaluationWriter(const std::filesystem::path& path, const Interval& interval,
                   std::function<Scores(const Vector&)> score, const IterationRecord& start, double& seconds);

  /// Gives the start its row, unless the run is past it.
  void begin(const Vector& x);

  void notify(const IterationRecord& record, const Vector& x) override;
  /// Adds the last iteration, unless it has its row. Returns false if a signal has prevented that.
  bool finish(const Vector& x);
  void sync() const { file_.sync(); }

 private:
  FigureLog file_;
  Interval interval_;
  std::function<Scores(const Vector&)> score_;
  IterationRecord last_;
};

}  // namespace cubimax
