#include "data_output.h"
#include "io/idx_import.h"

namespace cubimax {
namespace {

namespace fs = std::filesystem;

std::vector<fs::path> input_paths(const std::vector<std::string>& names, const fs::path& output) {
  for (const std::string& name : names) {
    require_readable_file(name);
    std::error_code ignored;
    if (fs::equivalent(name, output, ignored)) {
      throw input_error("{}: is both an input and the output. Choose another --output.", name);
    }
  }
  return {names.begin(), names.end()};
}

}  // namespace

void run_import(Communicator& communicator, const Arguments& arguments) {
  CommandLine line(
      "import", "FILE... --output DATA.h5 [options]",
      "Turns an IDX image file and its label file, in either order and gzipped or not, into a data set.",
      "cubimax import train-images-idx3-ubyte.gz train-labels-idx1-ubyte.gz \\\n"
      "      --test t10k-images-idx3-ubyte.gz t10k-labels-idx1-ubyte.gz --output mnist.h5");
  line.expect_operands("the files to import", 1, arguments.size());
  add_output_options(line);
  line.add("test", "FILE...", "The files of the test set");
  line.add("format", "NAME", "The files' format: idx");
  if (!line.parse(communicator, arguments)) return;

  communicator.on_root([&] {
    line.one_of("format", {"idx"});
    const std::string output = line.required("output");
    const auto train = input_paths(line.operands(), output);
    const auto test = input_paths(line.values("test"), output);
    write_data_set(line, [&](Hdf5File& file) { import_idx(train, test, file); });
  });
}

}  // namespace cubimax
