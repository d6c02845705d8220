#include "run/threads.h"

#include "config/catalog.h"
#include "config/problem_type.h"
#include "parallel/cores.h"
#include "parallel/mpi_library.h"

namespace cubimax {

int threads_for(Communicator& ranks, std::optional<Index> given, const Catalog& catalog, FileDriver driver) {
  ranks.agree([&] {
    if (given > 1 && Communicator::is_simulated())
      throw input_error("--threads: a simulated rank has one. Simulate more ranks instead.");
    if (given > 1 && !may_start_threads())
      throw input_error(
          "--threads: MPI runs with MPI_THREAD_SINGLE. Ask MPI_Init_thread for MPI_THREAD_FUNNELED.");
  });
  Index threads = given.value_or(1);
  if (!given && driver != FileDriver::mpi_io && may_start_threads())
    threads = std::clamp<Index>(granted_cpus(), 1, usable_cpus());
  const bool safe = std::ranges::all_of(catalog.problems(), &ProblemType::is_thread_safe);
  return static_cast<int>(ranks.minimum(safe ? threads : 1));
}

void check_driver(const Communicator& communicator, FileDriver driver) {
  if (communicator.threads() > 1 && driver == FileDriver::mpi_io)
    throw input_error(
        "--io mpi-io: only a rank's first thread may call MPI. Give --threads 1, or --io independent.");
}

}  // namespace cubimax
