#pragma once

#include "methods/certificate.h"
#include "problems/derivative_check.h"
#include "run/task.h"

namespace cubimax {

/// What a caller asks for.
struct Job {
  std::vector<Setting> settings;
  Problem* user = nullptr;  ///< Else the settings name a built-in problem,
  DataSet* data = nullptr;  ///< and a file.
  bool overwrite = false;
  bool needs_output = true;
};

/// A job's data set, with the options and the training rows that follow from it. Collective.
struct OpenData {
  OpenData(Communicator& communicator, const Job& job);

  std::unique_ptr<DataFile> file;
  DataSet* data = nullptr;
  RunOptions options;
  Selection train;
  Index memory = 0;
};

/// On all training rows. Only rank 0's result is complete. Collective.
Conditions certify_point(Communicator& communicator, const Job& job, const Vector& x);

/// Checks a user's derivatives, on a communicator of one rank.
std::vector<Fault> check_job(Communicator& alone, const Job& job);

}  // namespace cubimax
