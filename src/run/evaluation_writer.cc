#include "run/evaluation_writer.h"

namespace cubimax {

EvaluationWriter::EvaluationWriter(const std::filesystem::path& path, const Interval& interval,
                                   std::function<Scores(const Vector&)> score, const IterationRecord& start,
                                   double& seconds)
    : file_(path, start.iteration, seconds), interval_(interval), score_(std::move(score)), last_(start) {}

void EvaluationWriter::begin(const Vector& x) {
  if (last_.iteration == 0) finish(x);
}

void EvaluationWriter::notify(const IterationRecord& record, const Vector& x) {
  if (passes_mark(interval_, std::exchange(last_, record), record)) file_.write(last_, score_(x));
}

bool EvaluationWriter::finish(const Vector& x) {
  try {
    if (file_.last_iteration() != last_.iteration) file_.write(last_, score_(x));
    return true;
  } catch (const Halted&) {
    return false;
  }
}

}  // namespace cubimax
