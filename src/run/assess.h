#pragma once

#include "methods/certificate.h"
#include "run/finished_run.h"

// What can be asked of a point. All are collective, with agreed errors, and report to the communicator's
// watch.

namespace cubimax {

/// The figures on a stratified sample of the run's rows, or on all.
Scores evaluate(const FinishedRun& run, Index samples);
/// The same for each of several radii of the adversary, which ascend. Each has its `radius` among its
/// figures.
std::vector<Scores> evaluate(const FinishedRun& run, Index samples, const std::vector<double>& radii);

struct CertifyRequest {
  std::optional<Index> samples;     ///< By default all rows
  std::optional<double> tolerance;  ///< By default the run's
  std::optional<Index> steps;
  std::optional<double> seconds;
};

/// On the run's rows, or on the job's training rows.
Conditions certify(const FinishedRun& run, const CertifyRequest& request);
Conditions certify(Communicator& communicator, Job job, const Vector& x, const CertifyRequest& request);

}  // namespace cubimax
