#include "api/call.h"

#include "parallel/launcher.h"
#include "parallel/mpi_library.h"
#include "problems/catalog.h"
#include "problems/user/parameters.h"
#include "run/instruction_set.h"

namespace cubimax {

std::vector<Setting> settings_from(const Options& options) {
  std::vector<Setting> settings;
  if (!options.method.empty()) settings.push_back({"method", options.method});
  if (options.tolerance) settings.push_back({"tolerance", *options.tolerance});
  if (options.max_iterations) settings.push_back({"max-iterations", *options.max_iterations});
  if (options.max_seconds) settings.push_back({"max-seconds", *options.max_seconds});
  if (options.max_epochs) settings.push_back({"max-epochs", *options.max_epochs});
  if (!options.x0.empty()) settings.push_back({"x0", options.x0});
  if (!options.y0.empty()) settings.push_back({"y0", options.y0});
  if (!options.output.empty()) settings.push_back({"output", options.output});
  if (options.resume) settings.push_back({"resume", true});
  for (const auto& [name, value] : options.other) settings.push_back({name, value});
  return settings;
}

Call::Copy::Copy(MPI_Comm ranks) {
  if (ranks == MPI_COMM_NULL)
    throw input_error("the communicator is MPI_COMM_NULL. Call cubimax only on the ranks that are in it.");
  const bool is_own_start = !is_mpi_running() && ranks == MPI_COMM_WORLD;
  if (is_own_start) check_launcher(0);
  require_mpi();
  if (is_own_start) check_launcher(Communicator::world().size());
  int joins_two_groups = 0;
  MPI_Comm_test_inter(ranks, &joins_two_groups);
  if (joins_two_groups != 0)
    throw input_error("the communicator joins two groups. Merge them with MPI_Intercomm_merge, or give one.");
  if (ranks == MPI_COMM_WORLD) require_all_ranks();
  MPI_Comm_dup(ranks, &handle);
  // The copy has the caller's handler, which may return the errors that cubimax takes to be fatal.
  MPI_Comm_set_errhandler(handle, MPI_ERRORS_ARE_FATAL);
}

Call::Call(Problem* problem, MPI_Comm ranks)
    : copy_(std::in_place, ranks), communicator_(Communicator::of(&copy_->handle)), problem_(problem) {
  share_instruction_set(communicator_);
  communicator_.agree([&] { catalog_ = make_catalog(problem); });
}

Call::Call(Problem* problem)
    : communicator_(Communicator::self()), problem_(problem), catalog_(make_catalog(problem)) {}

DataSet* Call::table_of(const Data& data) {
  const auto* table = std::get_if<Table>(&data);
  if (table == nullptr) return nullptr;
  const LentRows rows{.shape = table->shape, .values = table->features, .labels = {table->labels}};
  return &memory_.emplace(communicator_, LentData{{rows}});
}

Job Call::job(const Data& data, const Options& options) {
  Job job{
      .catalog = *catalog_, .data = table_of(data), .overwrite = options.overwrite, .needs_output = false};
  if (problem_ != nullptr) communicator_.agree([&] { job.settings = parameter_settings(*problem_); });
  std::ranges::move(settings_from(options), std::back_inserter(job.settings));
  if (job.data == nullptr) job.settings.push_back({"data", std::get<std::string>(data)});
  return job;
}

RowsRequest Call::rows(const Data& data, const std::string& split) {
  DataSet* table = table_of(data);
  return {table != nullptr ? "" : std::get<std::string>(data), table, split};
}

}  // namespace cubimax
