#include "parallel/cores.h"

#include <fmt/format.h>
#include <sched.h>

#include <bit>
#include <fstream>
#include <numeric>

#include "parallel/launcher.h"

namespace cubimax {

std::vector<std::uint64_t> usable_cores() {
  std::vector<std::uint64_t> cores(CPU_SETSIZE / 64);
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) != 0)
    return std::vector(cores.size(), ~std::uint64_t{0});
  for (unsigned cpu = 0; cpu < CPU_SETSIZE; ++cpu) {
    if (!CPU_ISSET(cpu, &allowed)) continue;
    std::ifstream siblings(fmt::format("/sys/devices/system/cpu/cpu{}/topology/thread_siblings_list", cpu));
    unsigned first = cpu;
    if (!(siblings >> first) || first > cpu) first = cpu;
    cores[first / 64] |= std::uint64_t{1} << (first % 64);
  }
  return cores;
}

int count_of(const std::vector<std::uint64_t>& cores) {
  return std::accumulate(cores.begin(), cores.end(), 0,
                         [](int sum, std::uint64_t word) { return sum + std::popcount(word); });
}

int usable_cpus() {
  cpu_set_t allowed;
  return sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? CPU_COUNT(&allowed) : CPU_SETSIZE;
}

Index granted_cpus() { return number_from("SLURM_CPUS_PER_TASK", 1); }

}  // namespace cubimax
