#pragma once

#include "run/finished_run.h"

namespace cubimax {

/// The class and the scores of every row of a run's split, which needs no labels. One rank does it alone.
class Prediction {
 public:
  explicit Prediction(const FinishedRun& run);

  /// Calls `visit(row, class, scores)` for each row, in order. In a regression the class is −1.
  void for_each_row(const std::function<void(Index, Index, const Vector&)>& visit);

  /// Writes them as CSV, and returns the number of rows. Unless `exact_names`, a name that a spreadsheet
  /// would take for a formula, a date or another number gets an apostrophe in front.
  Index write_table(const std::filesystem::path& output, bool exact_names);

 private:
  Classes classes_;
  Shard shard_;
  std::unique_ptr<Predictor> predictor_;
};

}  // namespace cubimax
