#include <fstream>

#include "command/command_line.h"
#include "command/reading_options.h"
#include "kernels/denormals.h"
#include "run/prediction.h"

namespace cubimax {

void run_predict(Communicator& communicator, const Arguments& arguments, Problem* /*user*/) {
  CommandLine line("predict", "RUN --data DATA.h5 --output FILE.csv [options]",
                   "Writes each row's class and scores, in row order. The data needs no labels.",
                   "cubimax predict run --data new.h5 --output classes.csv");
  line.expect_operands("a run folder", 1, 1);
  line.add("data", "DATA.h5", "The data set (default: the run's own)");
  line.add("output", "FILE.csv", "The table to write (required)");
  line.add("split", "NAME", "train or test (default: test, if the data set has one)");
  line.add("exact-names", "", "Put no apostrophe before a class name that a spreadsheet would change");
  line.add("overwrite", "", "Replace the output even if it is not a table of predictions");
  add_reading_options(line);
  if (!line.parse(communicator, arguments)) return;

  communicator.on_root([&] {
    const std::string output = line.required("output");
    std::string head(10, '\0');
    if (std::ifstream earlier(output); earlier && !line.has("overwrite") &&
                                       earlier.read(head.data(), 10).gcount() > 0 && head != "row,class,") {
      throw input_error(
          "{}: exists, and is not a table of predictions. Choose another --output, or pass --overwrite.",
          output);
    }
    const FlushDenormals flush;
    Communicator alone = Communicator::self();
    OpenResult run = open_result(alone, {line.operands().front(), line.value_or("data", ""),
                                         line.one_of("split", {"train", "test"}), reading_settings(line)});
    if (run.options.problem == ProblemKind::synthetic)
      throw input_error(
          "{}: the synthetic problem has no classes to predict. Name a run of adversarial or auc.",
          line.operands().front());
    std::error_code ignored;
    if (std::filesystem::equivalent(output, run.options.data, ignored))
      throw input_error("{}: is both the data and the output. Choose another --output.", output);
    run.selection.rows = run.data->split(run.selection.split).rows;
    const Index rows = write_predictions(alone, run, output, line.has("exact-names"));
    fmt::print("Wrote {} for {} of the split {}\n", output, counted(rows, "row"), run.selection.split);
  });
}

}  // namespace cubimax
