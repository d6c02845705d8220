#pragma once

#include "run/job.h"
#include "run/new_rows.h"

namespace cubimax {

/// All that is needed to use a result, with or without its folder.
struct Trained {
  std::string name;  ///< For messages
  std::vector<Setting> settings;
  StoredResult stored;
};

/// A run that kept no schema takes its columns' names from its data set, if that is still there.
StoredResult read_stored_result(const std::string& folder);

/// Refuses a run of a problem that the catalog lacks. It doesn't communicate.
Trained read_trained(const Catalog& catalog, const std::string& folder);

/// A radius in one norm says nothing of another, so the run forgets its own if it is to face another threat.
/// Returns whether that is so.
bool leave_threat(Trained& trained, const std::string& threat);

/// The rows to try a result on.
struct RowsRequest {
  std::string path;                ///< Empty for the run's own data,
  DataSet* table = nullptr;        ///< unless this stands in.
  std::string split;               ///< Empty for "test" if there is one, else "train"
  std::vector<Setting> reading;    ///< They win over the run's,
  std::vector<Setting> adversary;  ///< and so do these.
  ImportOptions importing;         ///< For tables and LIBSVM files
  bool reads_labels = true;
  bool is_own_table = false;  ///< The run was trained on the `table`.
};

/// A result, and a split of a data set whose rows are held to its schema. Collective, with agreed errors.
struct FinishedRun {
  FinishedRun(Communicator& ranks, const Catalog& catalog, const Trained& trained, const RowsRequest& rows);

  TaskInput input() const {
    return {communicator, *kernels,  options,
            *data,        selection, options.reading.memory.value_or(0) / communicator.threads()};
  }
  /// Its problem, set up again.
  std::unique_ptr<Task> make_task() const;

  Communicator& communicator;
  RunOptions options;
  Vector x;
  std::unique_ptr<Kernels> kernels;
  std::vector<std::string> notes;  ///< On how the rows were read. Only rank 0 has them all.
  std::optional<ImportedRows> imported;
  std::unique_ptr<DataFile> file;
  DataSet* data = nullptr;
  Selection selection;

 private:
  void open_file(const Trained& trained, const RowsRequest& rows, bool own);
  /// Passes over the rows, and refuses the run's own if they have changed, and others on another scale.
  void check_rows(const Trained& trained, const RowsRequest& rows, const std::string& split, bool own);
};

}  // namespace cubimax
