#include "parallel/launcher.h"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdlib>
#include <fstream>

#include "base/error.h"
#include "base/text.h"
#include "parallel/mpi_library.h"

namespace cubimax {
namespace {

/// Each task's number under PALS, ALPS, MVAPICH's mpirun_rsh, Flux and POE, whose count only MPI can tell.
constexpr std::array kOtherLaunchersRanks = {"PALS_RANKID", "ALPS_APP_PE", "MPIRUN_RANK", "FLUX_TASK_RANK",
                                             "MP_CHILD"};

bool is_set(const char* name) { return std::getenv(name) != nullptr; }

bool is_under_other_launcher() { return std::ranges::any_of(kOtherLaunchersRanks, is_set); }

/// Whether somebody typed this command into the shell of `salloc` or `srun --pty`, whose variables it
/// inherits. So does a step that is started from there.
bool is_in_slurm_shell() {
  constexpr Index kFirstSpecialStep = 0xFFFFFFF0;
  if (is_under_mpirun()) return false;
  if (number_from("SLURM_STEP_ID") >= kFirstSpecialStep) return true;
  if (!is_set("SLURM_PTY_PORT")) return false;
  // A shell with job control ignores the terminal's stop signal, and a task or its wrapper script doesn't.
  constexpr std::string_view kIgnored = "SigIgn:";
  std::ifstream task(fmt::format("/proc/{}/status", number_from("SLURM_TASK_PID")));
  for (std::string line; std::getline(task, line);) {
    if (line.starts_with(kIgnored))
      return (std::stoull(line.substr(kIgnored.size()), nullptr, 16) >> (SIGTSTP - 1) & 1U) != 0;
  }
  return true;
}

/// A batch script has SLURM_NTASKS too, but is one task.
Index slurm_tasks() {
  if (is_set("SLURM_STEP_NUM_TASKS")) return number_from("SLURM_STEP_NUM_TASKS");
  return is_set("SLURM_STEP_ID") || number_from("SLURM_PROCID") > 0 ? number_from("SLURM_NTASKS") : 0;
}

/// 0 if the launcher doesn't say. mpirun may itself run within a step of SLURM's.
Index launched_tasks() {
  if (is_set("OMPI_COMM_WORLD_SIZE")) return number_from("OMPI_COMM_WORLD_SIZE");
  if (is_under_mpirun()) return number_from("PMI_SIZE");
  return is_in_slurm_shell() ? 1 : std::max(slurm_tasks(), number_from("PMI_SIZE"));
}

/// A step inherits the PMIx variables of the step that started it, which name that one.
bool has_own_pmix() {
  const char* name = std::getenv("PMIX_NAMESPACE");
  const std::string_view space = name != nullptr ? name : "";
  return is_set("PMIX_RANK") && (!space.starts_with("slurm.pmix.") ||
                                 space.ends_with(fmt::format(".{}", number_from("SLURM_STEP_ID"))));
}

bool offers_connection() {
  return is_under_mpirun() || is_under_other_launcher() || has_own_pmix() || is_set("PMI_RANK") ||
         is_set("PMI_ID");
}

bool mpi_library_says(std::string_view words) {
  return mpi_library_version().find(words) != std::string::npos;
}

}  // namespace

Index number_from(const char* variable, Index otherwise) {
  const char* text = std::getenv(variable);
  return text != nullptr ? to_number<Index>(text).value_or(otherwise) : otherwise;
}

bool is_under_mpirun() { return is_set("OMPI_COMM_WORLD_SIZE") || is_set("MPI_LOCALNRANKS"); }

bool has_launcher() { return (offers_connection() || is_set("SLURM_STEP_ID")) && !is_in_slurm_shell(); }

bool needs_mpi() {
  return is_under_other_launcher() ||
         (launched_tasks() != 1 && (offers_connection() || is_set("CUBIMAX_TRUST_LAUNCHER")));
}

void check_launcher(int ranks) {
  const Index tasks = launched_tasks();
  const bool connected = ranks > 1 || (ranks == 0 && offers_connection());
  if (tasks <= 1 || connected || is_set("CUBIMAX_TRUST_LAUNCHER")) return;
  throw input_error(
      "the launcher started {} tasks, but MPI sees one rank, so each would do all the work and write the "
      "same files. Start with `{}` (`srun --mpi=list` has the choices), or with the mpirun of the MPI that "
      "cubimax was built with, {}.",
      tasks, join(srun_words(), " "), mpi_launcher());
}

bool is_first_task() {
  if (is_set("OMPI_COMM_WORLD_RANK")) return number_from("OMPI_COMM_WORLD_RANK") == 0;
  for (const char* name : kOtherLaunchersRanks) {
    if (is_set(name)) return number_from(name) == 0;
  }
  for (const char* name : {"PMI_RANK", "SLURM_PROCID", "PMIX_RANK"}) {
    if (is_set(name)) return number_from(name) == 0 || is_in_slurm_shell();
  }
  return true;
}

// Open MPI alone refuses more ranks than cores.
std::vector<std::string> mpirun_words() {
  if (mpi_library_says("Open MPI")) return {mpi_launcher(), "--oversubscribe"};
  return {mpi_launcher()};
}

// MPICH and its descendants speak PMI-2, unless they were configured for PMIx or are Cray's.
std::vector<std::string> srun_words() {
  if (mpi_library_says("CRAY")) return {"srun"};
  const bool pmix =
      mpi_library_says("Open MPI") || mpi_library_says("--with-pmi=pmix") || mpi_library_says("--with-pmix");
  return {"srun", pmix ? "--mpi=pmix" : "--mpi=pmi2"};
}

HiddenAllocation::HiddenAllocation() {
  if (needs_mpi() || is_under_mpirun()) return;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view text = *entry;
    const bool is_pmi = text.starts_with("PMI_") || (text.starts_with("PMIX_") && is_set("PMIX_RANK"));
    const std::size_t equals = text.find('=');
    if ((is_pmi || text.starts_with("SLURM_")) && equals != std::string_view::npos)
      variables_.emplace_back(text.substr(0, equals), text.substr(equals + 1));
  }
  for (const auto& [name, value] : variables_) unsetenv(name.c_str());
}

HiddenAllocation::~HiddenAllocation() {
  for (const auto& [name, value] : variables_) setenv(name.c_str(), value.c_str(), 0);
}

}  // namespace cubimax
