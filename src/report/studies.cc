#include "report/studies.h"

#include <set>

#include "base/text.h"

namespace cubimax {
namespace {

Chart scaling_chart(const std::vector<StudyRecord>& studies, bool weak, const std::string& column) {
  const bool speed = column == "speedup";
  const char* label = speed ? (weak ? "scaled speed-up" : "speed-up") : "efficiency";
  Chart chart{fmt::format("{}-{}", weak ? "weak" : "strong", column),
              fmt::format("{} scaling: {}", weak ? "Weak" : "Strong", label),
              label,
              {"ranks"}};
  chart.sparse_points = true;
  std::set<double> ranks;
  for (std::size_t i = 0; i < studies.size(); ++i) {
    const StudyRecord& study = studies[i];
    if (study.is_weak() != weak || study.points() == 0) continue;
    Series& series =
        chart.series.emplace_back(Series{study.name + (study.is_simulated() ? " (simulated)" : ""),
                                         i,
                                         study.table.at(column),
                                         {study.table.at("ranks")}});
    for (const double crowded : study.table.at("oversubscribed")) series.hollow.push_back(crowded != 0);
    if (std::ranges::count(series.hollow, true) > 0) series.name += "; ○ more ranks than cores";
    ranks.insert(series.positions[0].begin(), series.positions[0].end());
  }
  if (!has_curve(chart)) return chart;
  const std::vector<double> places(ranks.begin(), ranks.end());
  constexpr std::size_t kBlackDots = 6;
  chart.series.push_back(
      {"ideal", kBlackDots, speed ? places : std::vector<double>(places.size(), 1), {places}});
  return chart;
}

}  // namespace

std::vector<Chart> scaling_charts(const std::vector<StudyRecord>& studies) {
  std::vector<Chart> charts;
  for (const bool weak : {false, true}) {
    for (const char* column : {"speedup", "efficiency"}) {
      if (Chart chart = scaling_chart(studies, weak, column); has_curve(chart))
        charts.push_back(std::move(chart));
    }
  }
  return charts;
}

std::string study_title(const StudyRecord& study) {
  auto definition = study.definition;
  const std::string where = study.is_simulated() ? fmt::format("simulated by SimGrid on {} Gb/s and {} µs",
                                                               definition["bandwidth"], definition["latency"])
                                                 : "through " + definition["launcher"];
  const std::string hessian = definition["hessian-batch"].empty() ? "" : "/" + definition["hessian-batch"];
  return fmt::format("{}: {} scaling, {}, with batches of {}{}{}", study.name, definition["scaling"], where,
                     definition["batch"], hessian, study.is_weak() ? " for each rank" : "");
}

std::vector<std::vector<std::string>> study_cells(const StudyRecord& study) {
  std::vector<std::vector<std::string>> rows = {
      {"ranks", study.is_simulated() ? "simulated seconds" : "seconds", "range", "speed-up", "efficiency",
       "compute", "communication", "waiting", "serial", "I/O"}};
  for (std::size_t i = 0; i < study.points(); ++i) {
    const auto at = [&](const char* column) { return study.table.at(column)[i]; };
    std::vector<std::string>& row = rows.emplace_back();
    row = {fmt::format("{}{}", at("ranks"), at("oversubscribed") != 0 ? "*" : ""),
           fmt::format("{:.4g}", at("seconds")),
           fmt::format("{:.3g}-{:.3g}", at("least_seconds"), at("most_seconds")),
           fmt::format("{:.2f}", at("speedup")), fmt::format("{:.3f}", at("efficiency"))};
    for (const char* part : {"compute", "communication", "waiting", "serial", "io"})
      row.push_back(fmt::format("{:.1f}%", 100 * at(part) / at("seconds")));
  }
  return rows;
}

std::string study_footnote(const StudyRecord& study) {
  if (study.points() == 0) return "No run has finished yet.";
  std::string text =
      fmt::format("The median run of each point, on rank 0's clock, for {} iterations after the warm-up.",
                  study.table.at("iterations").front());
  if (study.is_simulated()) text += " Simulated nodes have no jitter.";
  return std::ranges::count(study.table.at("oversubscribed"), 1) > 0 ? text + " * More ranks than cores."
                                                                     : text;
}

}  // namespace cubimax
