#include <mpi.h>

#include <chrono>

#include "base/stopwatch.h"

namespace cubimax {

double clock_seconds() {
#ifdef CUBIMAX_SIMULATED
  return MPI_Wtime();
#else
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
#endif
}

}  // namespace cubimax
