#pragma once

#include "report/chart.h"
#include "report/run_record.h"

namespace cubimax {

/// Each quantity that some run has recorded, against iterations, oracle calls and seconds. The
/// charts with a curve come first. One that has only dots follows them if it compares the runs' final
/// figures, and is otherwise left out.
std::vector<Chart> charts_of(const std::vector<RunRecord>& runs);
/// The figures that `evaluate --radii` has kept, against the radius.
std::vector<Chart> radius_charts(const std::vector<RunRecord>& runs);

}  // namespace cubimax
