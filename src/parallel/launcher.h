#pragma once

namespace cubimax {

/// Whether mpirun or srun started this process.
bool has_launcher();

/// Refuses a process that is one of several tasks, of which MPI would make as many runs of one rank. `ranks`
/// is what MPI sees, or 0 before it has started.
void check_launcher(int ranks);

/// Of tasks that can't reach each other, whether this is the one to speak.
bool is_first_task();

}  // namespace cubimax
