#include "run/validation.h"

#include <cmath>

namespace cubimax {
namespace {

void persist_scores(const Archive& archive, const std::string& prefix, Scores& scores) {
  if (archive.loading()) {
    scores.clear();
    for (const std::string& name : archive.names_after(prefix)) scores[name] = 0;
  }
  for (auto& [name, value] : scores) archive(prefix + name, value);
}

}  // namespace

Validation::Validation(const RunOptions& options, Index rows, std::function<Scores(const Vector&)> score,
                       const IterationRecord& start, std::unique_ptr<FigureLog> log)
    : interval_(options.validate_every),
      patience_(options.patience),
      score_(std::move(score)),
      log_(std::move(log)),
      last_(start),
      found_{rows} {}

bool Validation::is_due(const IterationRecord& before) const {
  constexpr double kFewestChecks = 10;
  if (last_.spent >= 1) return true;
  if (interval_) return passes_mark(*interval_, before, last_);
  return last_.epochs >= checked_.epochs + 1 - 1e-9 ||
         last_.spent >= checked_.spent + 1 / kFewestChecks - 1e-9;
}

void Validation::notify(const IterationRecord& record, const Vector& x) {
  checked_.spent = std::min(checked_.spent, record.spent);  // The budget may have grown since.
  if (is_due(std::exchange(last_, record))) check(x);
}

void Validation::check(const Vector& x) {
  found_.last = score_(x);
  ++found_.checks;
  checked_ = last_;
  if (log_ && log_->last_iteration() != last_.iteration) log_->write(last_, found_.last);
  if (found_.last.at("phi") < (found_.best.empty() ? HUGE_VAL : found_.best.at("phi"))) {
    found_.best = found_.last;
    found_.best_iteration = last_.iteration;
    found_.idle_checks = 0;
    best_x_ = x;
  } else if (!last_.warming_up && last_.iteration > 0) {
    ++found_.idle_checks;
  }
}

bool Validation::catch_up(const Vector& x) {
  try {
    if (checked_.iteration != last_.iteration) check(x);
    return true;
  } catch (const Halted&) {
    return false;
  }
}

void Validation::choose(Outcome& outcome) const {
  if (found_.best.empty() || best_x_ == outcome.x) return;
  outcome.x = best_x_;
  outcome.finding.reset();
  if (outcome.status == Status::converged) outcome.status = Status::stopped;
}

void Validation::sync() const {
  if (log_) log_->sync();
}

void Validation::persist(const Archive& archive) {
  archive("iteration", checked_.iteration);
  archive("epochs", checked_.epochs);
  archive("spent", checked_.spent);
  archive("checks", found_.checks);
  archive("best_iteration", found_.best_iteration);
  archive("idle_checks", found_.idle_checks);
  archive("x", best_x_);
  persist_scores(archive, "last.", found_.last);
  persist_scores(archive, "best.", found_.best);
}

}  // namespace cubimax
