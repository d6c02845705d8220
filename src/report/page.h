#pragma once

#include "report/run_record.h"
#include "report/studies.h"

namespace cubimax {

/// One HTML file that needs nothing else, and has no script.
std::string report_page(const std::vector<RunRecord>& runs, const std::vector<Chart>& charts,
                        const std::vector<StudyRecord>& studies);

}  // namespace cubimax
