#include "io/job_memory.h"

#include <fstream>

#include "base/numbers.h"
#include "support/fixtures.h"

namespace cubimax {
namespace {

class JobMemory : public testing::Test {
 protected:
  JobMemory() { write("proc/meminfo", "MemTotal: 9000000 kB\nMemAvailable:    8000000 kB\n"); }
  void SetUp() override { TearDown(); }
  void TearDown() override {
    for (const char* name : {"SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"}) unsetenv(name);
  }

  void write(const std::string& name, const std::string& text) const {
    std::filesystem::create_directories((root_.path() / name).parent_path());
    std::ofstream(root_.path() / name) << text;
  }
  Index memory() const { return job_memory(root_.path()); }

 private:
  ScratchFile root_;
};

TEST_F(JobMemory, IsTheTightestLimitOfTheGroupsAboveTheProcess) {
  write("proc/self/cgroup", "0::/slurm/job_7/step_0\n");
  write("sys/fs/cgroup/slurm/job_7/step_0/memory.max", "max\n");
  EXPECT_EQ(memory(), Index{8000000} * 1024);
  write("sys/fs/cgroup/slurm/job_7/memory.max", "5000000\n");
  write("sys/fs/cgroup/slurm/job_8/memory.max", "1000\n");
  EXPECT_EQ(memory(), 5000000);
}

TEST_F(JobMemory, ReadsVersionOneInAContainer) {
  write("proc/self/cgroup", "5:cpu,cpuacct:/\n4:memory:/docker/abc\n");
  write("sys/fs/cgroup/memory/memory.limit_in_bytes", "7000000\n");
  EXPECT_EQ(memory(), 7000000);
}

TEST_F(JobMemory, HeedsSlurmWithoutAGroup) {
  setenv("SLURM_MEM_PER_CPU", "100", 1);
  setenv("SLURM_CPUS_ON_NODE", "3", 1);
  EXPECT_EQ(memory(), 300 << 20);
  setenv("SLURM_MEM_PER_NODE", "64", 1);
  EXPECT_EQ(default_data_memory(4), 8 << 20);
}

TEST(Sizes, ReadAsTheyAreWritten) {
  for (const char* text : {"512M", "512mb", "512 MiB", "0.5G", "524288k"})
    EXPECT_EQ(parse_size(text), 512 << 20);
  for (const char* text : {"", "M", "-1G", "0", "12X", "1e30", "nan"}) EXPECT_FALSE(parse_size(text)) << text;
  Dice dice(0);
  for (int i = 0; i < 200; ++i) {
    const Index bytes = dice.whole(1, 5000) << dice.whole(0, 40);
    EXPECT_EQ(parse_size(format_size(bytes)), bytes);
  }
}

}  // namespace
}  // namespace cubimax
