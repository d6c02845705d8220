#include "run/evaluation_writer.h"

#include <cmath>

namespace cubimax {

EvaluationWriter::EvaluationWriter(const std::filesystem::path& path, const Interval& interval,
                                   std::function<Scores(const Vector&)> score, const IterationRecord& start,
                                   double& seconds)
    : file_(path, start.iteration, seconds),
      interval_(interval),
      score_(std::move(score)),
      last_(start),
      written_iteration_(file_.kept_iteration()),
      has_header_(file_.has_header()) {
  passes_mark();
}

void EvaluationWriter::begin(const Vector& x) {
  if (last_.iteration == 0) finish(x);
}

bool EvaluationWriter::passes_mark() {
  const double now = interval_.in_seconds ? last_.seconds : static_cast<double>(last_.iteration);
  if (now < next_) return false;
  next_ = (std::floor(now / interval_.amount) + 1) * interval_.amount;
  return true;
}

void EvaluationWriter::notify(const IterationRecord& record, const Vector& x) {
  last_ = record;
  if (passes_mark()) write(x);
}

bool EvaluationWriter::finish(const Vector& x) {
  try {
    if (written_iteration_ != last_.iteration) write(x);
    return true;
  } catch (const Halted&) {
    return false;
  }
}

void EvaluationWriter::write(const Vector& x) {
  std::string header = "iteration,seconds,gradient_samples,hvp_samples";
  std::string row = fmt::format("{},{:.6f},{},{}", last_.iteration, last_.seconds,
                                last_.work.gradient_samples, last_.work.hvp_samples);
  for (const auto& [name, value] : score_(x)) {
    header += "," + name;
    row += std::isfinite(value) ? fmt::format(",{}", value) : ",";
  }
  written_iteration_ = last_.iteration;
  if (!std::exchange(has_header_, true)) file_.write(header);
  file_.write(row);
}

}  // namespace cubimax
