#pragma once

#include "config/settings.h"

namespace cubimax {

enum class Scaling { strong, weak };

/// The solves of a scaling study, whose work is the same at every rank count, or the same for each rank.
class StudyPlan {
 public:
  /// Reads the data's header, and refuses settings under which the work isn't fixed. For weak scaling,
  /// batches and --train-samples are for each rank.
  StudyPlan(Scaling scaling, std::vector<Setting> settings, const Catalog& catalog, Index warm_up);

  /// Those of one solve, but for its output. Refuses a rank count that the data is too small for.
  RunOptions options_at(Index ranks) const;
  Index rows_at(Index ranks) const;

 private:
  Scaling scaling_;
  RunOptions options_;
  Index rows_ = 0;
};

}  // namespace cubimax
