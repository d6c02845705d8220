#include "io/job_memory.h"

#include <sys/resource.h>

#include <cstdlib>
#include <fstream>
#include <optional>

#include "base/text.h"

namespace cubimax {
namespace {

constexpr double kUnlimited = 0x1p60;

/// The number after `key` at the start of a line, or with no key the file's first word.
std::optional<double> number_in(const std::filesystem::path& path, std::string_view key = "") {
  std::ifstream file(path);
  for (std::string line; std::getline(file, line);) {
    if (!line.starts_with(key)) continue;
    return to_number<double>(split(trim(std::string_view(line).substr(key.size())), ' ').front());
  }
  return std::nullopt;
}

/// Each line of /proc/self/cgroup is "id:controllers:path". Version 2 names no controllers.
double cgroup_limit(const std::filesystem::path& root) {
  double limit = kUnlimited;
  std::ifstream groups(root / "proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    const std::vector<std::string_view> fields = split(line, ':');
    if (fields.size() < 3) continue;
    const bool unified = fields[1].empty();
    if (!unified && std::ranges::count(split(fields[1], ','), "memory") == 0) continue;
    const auto mount = root / (unified ? "sys/fs/cgroup" : "sys/fs/cgroup/memory");
    // In a container the path may not exist, and the mount itself is the container's group.
    const std::filesystem::path own = line.substr(line.find(':', line.find(':') + 1) + 1);
    for (auto group = own.relative_path();; group = group.parent_path()) {
      for (const char* name : {"memory.max", "memory.high", "memory.limit_in_bytes"}) {
        limit = std::min(limit, number_in(mount / group / name).value_or(kUnlimited));
      }
      if (group.empty()) break;
    }
  }
  return limit;
}

/// Some sites enforce it by polling, without a cgroup.
double slurm_limit() {
  const auto variable = [](const char* name) {
    const char* text = std::getenv(name);
    return text != nullptr ? to_number<double>(text).value_or(0) : 0;
  };
  double megabytes = variable("SLURM_MEM_PER_NODE");
  if (!(megabytes > 0)) megabytes = variable("SLURM_MEM_PER_CPU") * variable("SLURM_CPUS_ON_NODE");
  return megabytes > 0 ? megabytes * 0x1p20 : kUnlimited;
}

double left_under(decltype(RLIMIT_AS) resource, std::string_view used) {
  rlimit limit{};
  if (getrlimit(resource, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY) return kUnlimited;
  return static_cast<double>(limit.rlim_cur) - 1024 * number_in("/proc/self/status", used).value_or(0);
}

}  // namespace

Index job_memory(const std::filesystem::path& root) {
  const double available = 1024 * number_in(root / "proc/meminfo", "MemAvailable:").value_or(kUnlimited);
  return static_cast<Index>(std::min({available, cgroup_limit(root), slurm_limit()}));
}

Index default_data_memory(int ranks_on_node) {
  const double share = std::min({static_cast<double>(job_memory()) / ranks_on_node,
                                 left_under(RLIMIT_AS, "VmSize:"), left_under(RLIMIT_DATA, "VmData:")});
  return std::max<Index>(1, static_cast<Index>(share / 2 / 0x1p20)) << 20U;
}

}  // namespace cubimax
