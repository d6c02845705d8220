#include "report/run_record.h"

#include <algorithm>
#include <cmath>

#include "io/ini.h"

namespace cubimax {
namespace {

namespace fs = std::filesystem;

RunRecord read_record(const RunFolder& folder) {
  folder.require_run();
  RunRecord run;
  for (const IniEntry& entry : read_ini(folder.config())) run.options[entry.name] = entry.value;
  run.trace = read_number_table(
      folder.trace(), {"iteration", "seconds", "gradient_samples", "hvp_samples", "phi", "gradient_norm"});
  const std::vector<std::string> logged = {"iteration", "seconds", "gradient_samples", "hvp_samples", "phi"};
  run.evaluations = read_number_table(folder.evaluations(), logged);
  run.validation = read_number_table(folder.validation(), logged);
  for (const char* threat : RunFolder::kThreats)
    run.radii[threat] = read_number_table(folder.radii(threat), {"radius"});
  if (fs::exists(folder.result())) run.result = folder.read_result();
  if (const std::optional<StoredSummary> summary = folder.read_summary()) {
    run.status = summary->text("status");
    if (summary->texts.contains("failure")) run.failure = summary->text("failure");
    run.figures = summary->numbers;
  } else if (!run.trace.empty() && !run.trace["iteration"].empty()) {
    for (const char* key : {"gradient_samples", "hvp_samples"}) run.figures[key] = run.trace[key].back();
    run.figures["iterations"] = run.trace["iteration"].back();
    run.figures["seconds/solve"] = run.trace["seconds"].back();
  }
  return run;
}

}  // namespace

double RunRecord::figure(const std::string& key) const {
  return figures.contains(key) ? figures.at(key) : std::nan("");
}

std::vector<RunRecord> read_run_records(const std::vector<std::string>& folders) {
  std::vector<RunRecord> runs;
  std::vector<fs::path> paths;
  for (const std::string& folder : folders) {
    runs.push_back(read_record(RunFolder(folder)));
    paths.push_back((fs::absolute(folder) / "").lexically_normal().parent_path());
  }
  fs::path shared = paths.front().parent_path();
  const auto is_below_shared = [&](const fs::path& path) {
    return path != shared && *path.lexically_relative(shared).begin() != "..";
  };
  while (shared.has_relative_path() && !std::ranges::all_of(paths, is_below_shared)) {
    shared = shared.parent_path();
  }
  for (std::size_t i = 0; i < runs.size(); ++i) runs[i].name = paths[i].lexically_relative(shared).string();
  return runs;
}

}  // namespace cubimax
