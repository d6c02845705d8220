#include <filesystem>

#include "command_line.h"
#include "describe.h"

namespace cubimax {

void run_info(Communicator& communicator, const Arguments& arguments) {
  CommandLine line("info", "DATA.h5|RUN", "Describes a data set, or a run's result and where its time went.",
                   "cubimax info mnist.h5");
  line.expect_operands("a data set or a run folder", 1, 1);
  if (!line.parse(communicator, arguments)) return;

  communicator.on_root([&] {
    const std::string& path = line.operands().front();
    std::error_code ignored;
    if (std::filesystem::is_directory(path, ignored)) return describe_run(path);
    describe_data(path);
  });
}

}  // namespace cubimax
