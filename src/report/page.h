#pragma once

#include "report/chart.h"
#include "report/run_record.h"

namespace cubimax {

/// One HTML file that needs nothing else, and has no script.
std::string report_page(const std::vector<RunRecord>& runs, const std::vector<Chart>& charts);

}  // namespace cubimax
