#include "io/generate.h"

#include "data_output.h"

namespace cubimax {

void run_generate(Communicator& communicator, const Arguments& arguments) {
  CommandLine line("generate", "synthetic --samples N --output DATA.h5 [options]",
                   "Writes the synthetic problem's rows (A, B), uniform between 0.5 and 1.5.",
                   "cubimax generate synthetic --samples 1000 --output synthetic.h5");
  line.expect_operands("the kind of data: synthetic", 1, 1);
  line.add("samples", "N", "The number of training rows (required)");
  add_output_options(line);
  line.add("seed", "N", "The seed (default 0)");
  if (!line.parse(communicator, arguments)) return;

  communicator.on_root([&] {
    const std::string& kind = line.operands().front();
    if (kind != "synthetic") throw input_error("can't generate \"{}\". Give synthetic.", kind);
    line.required("samples");
    const Index samples = line.number<Index>("samples", kPositiveCount).value();
    const auto seed = line.number<std::uint64_t>("seed", kCount).value_or(0);
    write_data_set(line, [&](Hdf5File& file) { generate_synthetic(samples, seed, file); });
  });
}

}  // namespace cubimax
