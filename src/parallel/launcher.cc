#include "parallel/launcher.h"

#include <array>
#include <cstdlib>

#include "base/error.h"
#include "base/index.h"
#include "base/text.h"

namespace cubimax {
namespace {

bool is_set(const char* name) { return std::getenv(name) != nullptr; }

Index number_from(const char* name) {
  const char* text = std::getenv(name);
  return text != nullptr ? to_number<Index>(text).value_or(0) : 0;
}

/// A batch script and an interactive shell have SLURM_NTASKS too, but are one task.
Index slurm_tasks() {
  constexpr Index kFirstSpecialStep = 0xFFFFFFF0;
  if (is_set("SLURM_PTY_PORT") || number_from("SLURM_STEP_ID") >= kFirstSpecialStep) return 0;
  if (is_set("SLURM_STEP_NUM_TASKS")) return number_from("SLURM_STEP_NUM_TASKS");
  return is_set("SLURM_STEP_ID") || number_from("SLURM_PROCID") > 0 ? number_from("SLURM_NTASKS") : 0;
}

}  // namespace

bool has_launcher() {
  return std::ranges::any_of(std::array{"OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK", "SLURM_STEP_ID"},
                             is_set);
}

void check_launcher(int ranks) {
  // mpirun may itself run within a step of SLURM's.
  const Index tasks = is_set("OMPI_COMM_WORLD_SIZE") ? number_from("OMPI_COMM_WORLD_SIZE")
                                                     : std::max(slurm_tasks(), number_from("PMI_SIZE"));
  const bool connected =
      ranks > 1 ||
      (ranks == 0 && (is_set("PMIX_RANK") || is_set("PMI_RANK") || is_set("OMPI_COMM_WORLD_SIZE")));
  if (tasks <= 1 || connected || is_set("CUBIMAX_TRUST_LAUNCHER")) return;
  throw input_error(
      "the launcher started {} tasks, but MPI sees one rank, so each would do all the work and write the "
      "same "
      "files. Start with `srun --mpi=pmix` (`srun --mpi=list` has the choices), or with the mpirun of the "
      "MPI that "
      "cubimax was built with.",
      tasks);
}

bool is_first_task() { return number_from("SLURM_PROCID") == 0 && number_from("PMI_RANK") == 0; }

}  // namespace cubimax
