#include "scale/launch.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstring>
#include <fstream>
#include <optional>
#include <thread>

#include "base/stopwatch.h"
#include "io/files.h"
#include "parallel/launcher.h"
#include "parallel/simulation.h"
#include "scale/simulator.h"

namespace cubimax {
namespace {

using Words = std::vector<std::string>;

/// As this process was started, without what MPI has added for itself.
Words first_environment() {
  Words variables;
  std::ifstream file("/proc/self/environ");
  for (std::string variable; std::getline(file, variable, '\0');) variables.push_back(variable);
  return variables;
}

std::vector<char*> pointers_to(Words& words) {
  std::vector<char*> pointers(words.size() + 1);
  std::ranges::transform(words, pointers.begin(), [](std::string& word) { return word.data(); });
  return pointers;
}

pid_t spawn(Words words, const std::filesystem::path& log) {
  Words environment = first_environment();
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, log.c_str(), O_WRONLY | O_CREAT | O_TRUNC, 0666);
  posix_spawn_file_actions_adddup2(&actions, STDOUT_FILENO, STDERR_FILENO);
  pid_t child = 0;
  const int error = posix_spawnp(&child, words.front().c_str(), &actions, nullptr, pointers_to(words).data(),
                                 pointers_to(environment).data());
  posix_spawn_file_actions_destroy(&actions);
  if (error == 0) return child;
  throw input_error("{}: can't be started ({}). Load its module, or choose another --launcher.",
                    words.front(), std::strerror(error));
}

int wait_for(pid_t child, int stop_signal, const std::function<bool()>& must_stop) {
  constexpr double kSecondsToRepeat = 2;  // MPICH's launcher can lose a signal while it starts.
  int status = 0;
  for (std::optional<Stopwatch> told; waitpid(child, &status, WNOHANG) == 0;) {
    if (must_stop() && (!told || told->seconds() > kSecondsToRepeat) && kill(child, stop_signal) == 0)
      told.emplace();
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
  }
  return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

/// A node for each rank, with a link of its own to a switch that never blocks. A path has two links.
void describe_cluster(const std::filesystem::path& folder, Index ranks, const Launch& launch) {
  write_text(folder / "cluster.xml", fmt::format(R"(<?xml version="1.0"?>
<!DOCTYPE platform SYSTEM "https://simgrid.org/simgrid.dtd">
<platform version="4.1">
  <cluster id="cluster" prefix="node" suffix="" radical="0-{}" speed="1Gf" bw="{}Gbps" lat="{}us" sharing_policy="SPLITDUPLEX"/>
</platform>
)",
                                                 ranks - 1, launch.gigabits, launch.microseconds / 2));
  std::string hosts;
  for (Index rank = 0; rank < ranks; ++rank) hosts += fmt::format("node{}\n", rank);
  write_text(folder / "hosts", hosts);
}

}  // namespace

std::filesystem::path log_of(const RunFolder& run) { return run.path().string() + ".log"; }

int Launch::run(const StudyFolder& study, const Crew& crew, Index repeat,
                const std::function<bool()>& must_stop) const {
  const std::string count = std::to_string(crew.ranks);
  const std::filesystem::path point = std::filesystem::absolute(study.point(crew.members()));
  const RunFolder output = study.run(crew.members(), repeat);
  const bool simulated = launcher == Launcher::simgrid;
  Words words = launcher == Launcher::slurm ? srun_words() : mpirun_words();
  if (!path.empty() || (launcher == Launcher::slurm && !options.empty())) words.resize(1);
  words.insert(words.end(), {"-n", count});
  if (crew.threads > 1 && launcher == Launcher::slurm)
    words.push_back(fmt::format("--cpus-per-task={}", crew.threads));
  if (crew.threads > 1 && launcher == Launcher::mpirun && options.empty())
    words.insert(words.end(), {"--bind-to", "none"});
  if (simulated) {
    describe_cluster(point, crew.ranks, *this);
    // Nodes are as fast as this core. The network is as described, without the factors that SimGrid has
    // fitted to an Ethernet, and collectives use Open MPI's algorithms.
    words = {"smpirun",
             "-np",
             count,
             "-platform",
             "cluster.xml",
             "-hostfile",
             "hosts",
             "--cfg=smpi/host-speed:1Gf",
             "--cfg=network/model:CM02",
             "--cfg=smpi/coll-selector:ompi",
             "--log=root.thres:warning"};
    if (lends_problem) {
      write_text(point / "host.sh", host_script());
      words.insert(words.end(), {"-wrapper", "sh host.sh"});
    }
  }
  if (!path.empty())
    words.front() = path.find('/') == std::string::npos ? path : std::filesystem::absolute(path).string();
  words.insert(words.end(), options.begin(), options.end());
  // smpirun splits its arguments at blanks, so it runs inside the point's folder.
  if (simulated) {
    const std::string noise =
        fmt::format("{}={} {} {}", kJitterVariable, jitter.share, jitter.microseconds, repeat);
    words.insert(words.begin(), {"sh", "-c", R"(cd "$0" && exec env "$@")", point.string(), noise});
  }
  const std::filesystem::path base = simulated ? "" : point;
  words.insert(words.end(),
               {program.string(), "solve", "--config", (base / "solve.ini").string(), "--output",
                (base / output.path().filename()).string(), "--overwrite", "--progress", "lines"});
  if (sets_threads) words.insert(words.end(), {"--threads", std::to_string(crew.threads)});
  return wait_for(spawn(words, log_of(output)), simulated ? SIGTERM : SIGUSR1, must_stop);
}

}  // namespace cubimax
