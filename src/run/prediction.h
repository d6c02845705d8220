#pragma once

#include "run/finished_run.h"

namespace cubimax {

/// Writes the class and the scores of each row of the run's split as CSV, and returns their number. Unless
/// `exact_names`, a name that a spreadsheet would take for a formula, a date or another number gets an
/// apostrophe in front.
Index write_predictions(Communicator& alone, OpenResult& run, const std::filesystem::path& output,
                        bool exact_names);

}  // namespace cubimax
