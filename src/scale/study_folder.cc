#include "scale/study_folder.h"

#include "base/text.h"
#include "io/files.h"
#include "io/ini.h"

namespace cubimax {
namespace {

constexpr std::string_view kPointPrefix = "ranks-";
constexpr std::string_view kTableHeader =
    "ranks,seconds,speedup,efficiency,compute,communication,waiting,serial,io,load,least_seconds,most_"
    "seconds,repeats,"
    "iterations,oracle_calls,oversubscribed,simulated";

double timed_seconds(const StoredSummary& run) {
  return run.number("timing/solve") + run.number("timing/io");
}

/// The parts are those of the median run, so that they add up to its time.
std::string row_of(Index ranks, const std::vector<StoredSummary>& by_time, double efficiency) {
  const StoredSummary& median = by_time[(by_time.size() - 1) / 2];
  const auto part = [&](const std::string& name) { return median.number("timing/" + name); };
  const std::vector<double> figures = {timed_seconds(median),
                                       efficiency * static_cast<double>(ranks),
                                       efficiency,
                                       part("compute") - part("stalled"),
                                       part("communication") - part("waiting"),
                                       part("waiting"),
                                       part("serial"),
                                       part("io") + part("stalled"),
                                       median.number("seconds/io") - part("io"),
                                       timed_seconds(by_time.front()),
                                       timed_seconds(by_time.back())};
  std::string row = std::to_string(ranks);
  for (const double figure : figures) row += fmt::format(",{:.6g}", figure);
  return row + fmt::format(",{},{:.0f},{:.0f},{:d},{:d}\n", by_time.size(), part("iterations"),
                           part("oracle_calls"), median.flag("oversubscribed"), median.flag("simulated"));
}

std::map<std::string, std::string> by_name(const std::vector<IniEntry>& entries) {
  std::map<std::string, std::string> values;
  for (const IniEntry& entry : entries) values[entry.name] = entry.value;
  return values;
}

}  // namespace

std::filesystem::path StudyFolder::point(Index ranks) const {
  return path_ / fmt::format("{}{}", kPointPrefix, ranks);
}

RunFolder StudyFolder::run(Index ranks, Index repeat) const {
  return RunFolder(point(ranks) / fmt::format("run-{}", repeat));
}

bool StudyFolder::is_study() const {
  std::error_code ignored;
  return std::filesystem::exists(definition(), ignored);
}

void StudyFolder::check_own() const {
  std::error_code ignored;
  if (is_study() || (points().empty() && !std::filesystem::exists(table(), ignored))) return;
  throw input_error(
      "{}: has files that a study would replace, and no study.ini. Choose another --output, or pass "
      "--overwrite.",
      path_.string());
}

std::vector<Index> StudyFolder::points() const {
  std::vector<Index> counts;
  std::error_code ignored;
  for (const std::filesystem::path& entry : std::filesystem::directory_iterator(path_, ignored)) {
    const std::string name = entry.filename().string();
    const Index ranks =
        name.starts_with(kPointPrefix) ? to_number<Index>(name.substr(kPointPrefix.size())).value_or(0) : 0;
    if (ranks > 0 && entry.filename() == point(ranks).filename()) counts.push_back(ranks);
  }
  std::ranges::sort(counts);
  return counts;
}

void StudyFolder::begin(const std::string& text, bool overwrite) const {
  const auto is_measured = [&](Index ranks) { return finished_run(ranks, 0) || finished_run(ranks, 1); };
  if (overwrite || !is_study() || std::ranges::none_of(points(), is_measured)) {
    for (const Index ranks : points()) std::filesystem::remove_all(point(ranks));
    std::filesystem::remove(table());
    return write_text(definition(), text);
  }

  auto before = by_name(read_ini(definition()));
  auto now = by_name(parse_ini(text, definition().string()));
  for (const auto& entry : before) now.try_emplace(entry.first);
  for (const auto& [name, value] : now) {
    if (before[name] == value) continue;
    throw input_error(
        "{}: is a study with {} = {}, and this one has {}. Choose another --output, or pass --overwrite.",
        path_.string(), name, excerpt(before[name]), excerpt(value));
  }
}

std::optional<StoredSummary> StudyFolder::finished_run(Index ranks, Index repeat) const {
  std::optional<StoredSummary> summary = run(ranks, repeat).read_summary();
  const bool sound = summary && summary->text("status") == "budget" &&
                     summary->number("ranks") == static_cast<double>(ranks);
  return sound ? summary : std::nullopt;
}

void StudyFolder::write_table(bool weak) const {
  std::string text = std::string(kTableHeader) + '\n';
  std::optional<double> first_cost;
  for (const Index ranks : points()) {
    std::vector<StoredSummary> runs;
    while (const auto summary = finished_run(ranks, std::ssize(runs) + 1)) runs.push_back(*summary);
    if (runs.empty()) continue;
    std::ranges::sort(runs, {}, timed_seconds);
    const double cost = timed_seconds(runs[(runs.size() - 1) / 2]) * static_cast<double>(weak ? 1 : ranks);
    if (!first_cost) first_cost = cost;
    text += row_of(ranks, runs, *first_cost / cost);
  }
  write_text(table(), text);
}

StudyRecord StudyFolder::read() const {
  const std::vector<std::string_view> columns = split(kTableHeader, ',');
  const std::string name =
      (std::filesystem::absolute(path_) / "").lexically_normal().parent_path().filename().string();
  return {name, by_name(read_ini(definition())),
          read_number_table(table(), {columns.begin(), columns.end()})};
}

}  // namespace cubimax
