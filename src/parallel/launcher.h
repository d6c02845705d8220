#pragma once

#include <string>
#include <utility>
#include <vector>

#include "base/index.h"

namespace cubimax {

/// The whole number in an environment variable, if it is set to one.
Index number_from(const char* variable, Index otherwise = 0);

/// Whether mpirun or srun started this process. SLURM's interactive shells start processes without one.
bool has_launcher();
/// Whether Open MPI's or MPICH's own launcher did.
bool is_under_mpirun();
/// Whether this process may be one of several that MPI can join. Any other runs without MPI.
bool needs_mpi();

/// Refuses a process that is one of several tasks, of which MPI would make as many runs of one rank. `ranks`
/// is what MPI sees, or 0 before it has started.
void check_launcher(int ranks);

/// Of tasks that can't reach each other, whether this is the one to speak.
bool is_first_task();

/// The launchers, with the options that this build's MPI needs. The count of ranks is to follow.
std::vector<std::string> mpirun_words();
std::vector<std::string> srun_words();

/// While it lives, a process that runs alone has none of SLURM's variables. MPI would take it for a task of
/// the step around it, and abort or wait for the other tasks.
class HiddenAllocation {
 public:
  HiddenAllocation();
  HiddenAllocation(const HiddenAllocation&) = delete;
  HiddenAllocation& operator=(const HiddenAllocation&) = delete;
  ~HiddenAllocation();

 private:
  std::vector<std::pair<std::string, std::string>> variables_;
};

}  // namespace cubimax
