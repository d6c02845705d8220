#include "run/evaluation_writer.h"

#include <cmath>

namespace cubimax {

EvaluationWriter::EvaluationWriter(const std::filesystem::path& path, const Interval& interval,
                                   std::function<Scores(const Vector&)> score, const Vector& start)
    : file_(path), interval_(interval), score_(std::move(score)), next_(interval.amount) {
  write(start);
}

void EvaluationWriter::notify(const IterationRecord& record, const Vector& x) {
  last_ = record;
  const double now = interval_.in_seconds ? record.seconds : static_cast<double>(record.iteration);
  if (now < next_) return;
  next_ = (std::floor(now / interval_.amount) + 1) * interval_.amount;
  write(x);
}

void EvaluationWriter::finish(const Vector& x) {
  if (written_iteration_ != last_.iteration) write(x);
}

void EvaluationWriter::write(const Vector& x) {
  std::string header = "iteration,seconds,gradient_samples,hvp_samples";
  std::string row = fmt::format("{},{:.6f},{},{}", last_.iteration, last_.seconds,
                                last_.work.gradient_samples, last_.work.hvp_samples);
  for (const auto& [name, value] : score_(x)) {
    header += "," + name;
    row += std::isfinite(value) ? fmt::format(",{}", value) : ",";
  }
  if (std::exchange(written_iteration_, last_.iteration) < 0) file_.write(header);
  file_.write(row);
}

}  // namespace cubimax
