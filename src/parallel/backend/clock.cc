#include <mpi.h>

#include <chrono>
#include <cstdlib>
#include <ctime>
#include <fstream>
#include <optional>
#include <string>
#include <vector>

#include "base/stopwatch.h"

namespace cubimax {

#ifdef CUBIMAX_SIMULATED

namespace {

/// SimGrid times each rank's work on the host, one rank after another, and every reduction waits for the
/// slowest. So one hiccup of the host in a thousand pieces would delay every step of a thousand ranks. As the
/// runs of a point do the same work, each piece is charged the least time that any of them has measured for
/// it.
class WorkLog {
 public:
  WorkLog() {
    const char* folder = std::getenv("CUBIMAX_WORK_LOG");
    if (folder == nullptr) return;
    int rank = 0;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    path_ = std::string(folder) + "/" + std::to_string(rank);
    std::ifstream file(path_);
    std::size_t piece = 0;
    for (double seconds = 0; file >> piece >> seconds && !file.eof() && piece <= least_.size();)
      note(piece, seconds);
  }

  double charge(double measured) {
    if (path_.empty()) return measured;
    std::ofstream(path_, std::ios::app) << next_ << ' ' << measured << '\n';
    note(next_, measured);
    return least_[next_++];
  }

  std::optional<double> frozen_clock;  ///< During a piece

 private:
  void note(std::size_t piece, double seconds) {
    if (piece == least_.size()) least_.push_back(seconds);
    least_[piece] = std::min(least_[piece], seconds);
  }

  std::string path_;
  std::vector<double> least_;
  std::size_t next_ = 0;
};

/// Each simulated rank has its own copy of the program's variables.
WorkLog& work_log() {
  static WorkLog log;
  return log;
}

double processor_seconds() {
  timespec now{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
}

class ChargedPiece {
 public:
  ChargedPiece() {
    work_log().frozen_clock = MPI_Wtime();
    smpi_bench_end();
    start_ = processor_seconds();
  }
  ChargedPiece(const ChargedPiece&) = delete;
  ChargedPiece& operator=(const ChargedPiece&) = delete;
  ~ChargedPiece() {
    smpi_execute(work_log().charge(processor_seconds() - start_));
    work_log().frozen_clock.reset();
    smpi_bench_begin();
  }

 private:
  double start_ = 0;
};

}  // namespace

double clock_seconds() {
  const std::optional<double> frozen = work_log().frozen_clock;
  return frozen ? *frozen : MPI_Wtime();
}

void run_local_work(const std::function<void()>& work) {
  const ChargedPiece piece;
  work();
}

#else

double clock_seconds() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

void run_local_work(const std::function<void()>& work) { work(); }

#endif

}  // namespace cubimax
