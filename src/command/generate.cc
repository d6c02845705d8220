#include "import/generate.h"

#include "command/data_output.h"

namespace cubimax {
namespace {

SparseShape sparse_shape_of(const CommandLine& line) {
  SparseShape shape;
  shape.columns = line.number<Index>("columns", kColumnCount).value_or(shape.columns);
  shape.per_row =
      line.number<Index>("nonzeros", kColumnCount).value_or(std::min(shape.per_row, (shape.columns + 3) / 4));
  if (shape.per_row <= shape.columns) return shape;
  throw input_error("--nonzeros is {}, and a row has {} columns. Ask for at most that many.", shape.per_row,
                    shape.columns);
}

}  // namespace

void run_generate(Communicator& communicator, const Arguments& arguments, const Catalog& /*catalog*/) {
  CommandLine line("generate", "synthetic|images|sparse --samples N --output DATA.h5 [options]",
                   "Writes a data set of any size:\n"
                   "  synthetic  the synthetic problem's rows (A, B), uniform between 0.5 and 1.5\n"
                   "  images     28x28 images of strokes in ten classes, and a test set\n"
                   "  sparse     sparse rows of which a tenth are positive, and a test set",
                   "cubimax generate images --samples 100000 --output images.h5");
  line.expect_operands("the kind of data: synthetic, images or sparse", 1, 1);
  line.add("samples", "N", "The number of training rows (required)");
  add_output_options(line);
  line.add("seed", "N", "The seed (default 0)");
  line.add("columns", "N", fmt::format("Their number (default {})", SparseShape().columns), "Sparse rows");
  line.add("nonzeros", "N", fmt::format("In each row (default {})", SparseShape().per_row), "Sparse rows");
  if (!line.parse(communicator, arguments)) return;

  communicator.on_root([&] {
    const std::string& kind = line.operands().front();
    if (kind != "synthetic" && kind != "images" && kind != "sparse") {
      throw input_error("can't generate \"{}\". Give synthetic, images or sparse.", kind);
    }
    if (kind != "sparse") line.refuse({"columns", "nonzeros"}, "`generate sparse`");
    line.required("samples");
    constexpr Domain kRows{"a whole number from 1 to 1e11",
                           [](double rows) { return rows >= 1 && rows <= 1e11; }};
    const Index samples = line.number<Index>("samples", kRows).value_or(0);
    const auto seed = line.number<std::uint64_t>("seed", kCount).value_or(0);
    const SparseShape shape = sparse_shape_of(line);
    write_data_set(line, [&](Hdf5File& file, const Progress& progress) {
      const Generation job{samples, seed, file, progress};
      if (kind == "synthetic") generate_synthetic(job);
      if (kind == "images") generate_images(job);
      if (kind == "sparse") generate_sparse(job, shape);
      return std::vector<std::string>();
    });
  });
}

}  // namespace cubimax
