#include "command/command_line.h"
#include "io/files.h"
#include "report/page.h"
#include "report/run_charts.h"

namespace cubimax {

void run_report(Communicator& communicator, const Arguments& arguments, const Catalog& /*catalog*/) {
  CommandLine line(
      "report", "RUN|STUDY... --output FILE.html [options]",
      "Draws runs and scaling studies, finished or not, in one self-contained page. For accuracy along the\n"
      "way, solve with --evaluate-every.",
      "cubimax report runs/cubic runs/adam --output comparison.html");
  line.expect_operands("one or more run folders", 1, arguments.size());
  line.add("output", "FILE.html", "The page to write (required)");
  line.add("figures", "FOLDER", "Also write each chart there, as an SVG file");
  if (!line.parse(communicator, arguments)) return;

  communicator.on_root([&] {
    const std::filesystem::path output = line.required("output");
    std::vector<StudyRecord> studies;
    std::vector<std::string> folders;
    for (const std::string& path : line.operands()) {
      StudyFolder(path).is_study() ? studies.push_back(StudyFolder(path).read()) : folders.push_back(path);
    }
    const std::vector<RunRecord> runs =
        folders.empty() ? std::vector<RunRecord>() : read_run_records(folders);
    std::error_code ignored;
    if (std::filesystem::exists(output, ignored) && output.extension() != ".html" &&
        output.extension() != ".htm") {
      throw input_error("{}: exists, and is not a page. Give --output a name that ends in .html.",
                        output.string());
    }
    std::vector<Chart> charts = runs.empty() ? std::vector<Chart>() : charts_of(runs);
    make_folder(output.parent_path());
    write_text(output, report_page(runs, charts, studies));
    std::ranges::move(scaling_charts(studies), std::back_inserter(charts));
    std::ranges::move(radius_charts(runs), std::back_inserter(charts));
    if (line.has("figures")) {
      const std::filesystem::path folder = line.required("figures");
      make_folder(folder);
      for (const Chart& chart : charts) write_text(folder / (chart.id + ".svg"), draw_chart(chart));
    }
    fmt::print("Wrote {}\n", output.string());
  });
}

}  // namespace cubimax
