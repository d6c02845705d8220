#pragma once

#include "report/chart.h"
#include "report/run_record.h"

namespace cubimax {

/// Each quantity that some run has recorded, against iterations, oracle calls and seconds.
std::vector<Chart> charts_of(const std::vector<RunRecord>& runs);

}  // namespace cubimax
