#include "parallel/start_watch.h"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <optional>
#include <sstream>
#include <utility>

#include "base/error.h"
#include "base/index.h"
#include "base/text.h"
#include "parallel/launcher.h"

namespace cubimax {
namespace {

constexpr Index kDefaultStartSeconds = 900;
/// Far longer than a launcher takes between two ranks of a node
constexpr Index kSecondsToBeMissing = 15;

/// The parents of a node's ranks under Open MPI 4, Open MPI 5 and MPICH
constexpr std::array kRankParents = {"mpirun", "mpiexec", "mpirun.openmpi", "mpiexec.openmpi", "orterun",
                                     "orted",  "prterun", "prted",          "hydra_pmi_proxy"};

struct ProcessEntry {
  std::string name;
  pid_t parent = 0;  ///< 0 if the process is gone

  bool starts_ranks() const { return std::ranges::count(kRankParents, name) > 0; }
};

ProcessEntry process_entry(pid_t process) {
  std::string line;  // PID (NAME) STATE PARENT …
  std::getline(std::ifstream(fmt::format("/proc/{}/stat", process)), line);
  const std::size_t open = line.find('(');
  const std::size_t close = line.rfind(')');
  if (close == std::string::npos) return {};
  ProcessEntry entry{line.substr(open + 1, close - open - 1)};
  char state = 0;
  std::istringstream(line.substr(close + 1)) >> state >> entry.parent;
  return entry;
}

/// Whether it is the ssh, the srun or the like by which Open MPI runs its daemon on another node
bool leads_to_another_node(pid_t process) {
  std::string words;
  std::getline(std::ifstream(fmt::format("/proc/{}/cmdline", process)), words);
  return words.find("ess_base_vpid") != std::string::npos;
}

/// The launcher's living ranks on this node, or their wrappers. Empty if it is out of sight, as from a
/// container.
std::optional<Index> ranks_alive_here() {
  pid_t launcher = getppid();
  while (launcher > 0 && !process_entry(launcher).starts_ranks()) launcher = process_entry(launcher).parent;
  if (launcher == 0) return std::nullopt;
  Index alive = 0;
  std::error_code error;
  for (std::filesystem::directory_iterator folder("/proc", error), end; folder != end;
       folder.increment(error)) {
    const pid_t process = to_number<pid_t>(folder->path().filename().string()).value_or(0);
    if (process_entry(process).parent == launcher && !leads_to_another_node(process)) ++alive;
  }
  return error ? std::nullopt : std::optional(alive);
}

[[noreturn]] void give_up_starting(const std::string& reason) {
  std::fprintf(stderr, "cubimax: %s\n", reason.c_str());
  std::_Exit(static_cast<int>(ExitStatus::other));
}

void watch_start(std::future<void> started, Index ranks_here, Index most_seconds) {
  constexpr Index kPause = 3;
  std::optional<Index> alive;
  Index unchanged_since = 0;
  for (Index seconds = kPause; started.wait_for(std::chrono::seconds(kPause)) == std::future_status::timeout;
       seconds += kPause) {
    if (const std::optional<Index> now = ranks_alive_here(); std::exchange(alive, now) != now)
      unchanged_since = seconds;
    if (alive && *alive < ranks_here && seconds - unchanged_since >= kSecondsToBeMissing) {
      give_up_starting(
          fmt::format("{} of this node's {} ranks ended before MPI had started. Make every rank run cubimax.",
                      ranks_here - *alive, ranks_here));
    }
    if (most_seconds > 0 && seconds >= most_seconds) {
      give_up_starting(fmt::format(
          "MPI hasn't started within {} s, as when a rank has ended before it. If the start is only "
          "slow, raise CUBIMAX_START_SECONDS.",
          most_seconds));
    }
  }
}

}  // namespace

// The variables are read here, as MPI changes the environment while it starts.
StartWatch::StartWatch() {
  if (!is_under_mpirun()) return;
  thread_ = std::thread(watch_start, started_.get_future(),
                        number_from("OMPI_COMM_WORLD_LOCAL_SIZE", number_from("MPI_LOCALNRANKS")),
                        number_from("CUBIMAX_START_SECONDS", kDefaultStartSeconds));
}

StartWatch::~StartWatch() {
  started_.set_value();
  if (thread_.joinable()) thread_.join();
}

}  // namespace cubimax
