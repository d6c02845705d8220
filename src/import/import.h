#pragma once

#include "import/job.h"

namespace cubimax {

/// The format that the option names, or else the one that the files' first bytes show.
ImportFormat format_of(const ImportJob& job);

// Each writes the job's files into its output, in memory that doesn't grow with their rows.
void import_idx(ImportJob& job);
void import_libsvm(ImportJob& job);
void import_csv(ImportJob& job);
void import_as(ImportFormat format, ImportJob& job);

}  // namespace cubimax
