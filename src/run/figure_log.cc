#include "run/figure_log.h"

#include <cmath>

#include "base/text.h"

namespace cubimax {

void FigureLog::write(const IterationRecord& record, const Scores& figures) {
  constexpr std::size_t kCounters = 4;
  if (header_.empty()) {
    header_ = "iteration,seconds,gradient_samples,hvp_samples";
    for (const auto& figure : figures) header_ += "," + figure.first;
    file_.write(header_);
  }
  std::string row = fmt::format("{},{:.6f},{},{}", record.iteration, record.seconds,
                                record.work.gradient_samples, record.work.hvp_samples);
  const std::vector<std::string_view> names = split(header_, ',');
  for (std::size_t i = kCounters; i < names.size(); ++i) {
    const auto figure = figures.find(std::string(names[i]));
    row +=
        figure != figures.end() && std::isfinite(figure->second) ? fmt::format(",{}", figure->second) : ",";
  }
  file_.write(row);
  last_iteration_ = record.iteration;
}

bool passes_mark(const Interval& interval, const IterationRecord& before, const IterationRecord& after) {
  const auto marks = [&](const IterationRecord& record) {
    return std::floor((interval.in_seconds ? record.seconds : static_cast<double>(record.iteration)) /
                      interval.amount);
  };
  return marks(after) > marks(before);
}

}  // namespace cubimax
