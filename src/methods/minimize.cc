#include "methods/minimize.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/stopwatch.h"
#include "methods/convergence.h"
#include "methods/iterate_average.h"
#include "methods/thinning.h"
#include "parallel/communicator.h"

namespace cubimax {
namespace {

/// Counts what a run has used against its budget.
class Ledger {
 public:
  Ledger(const SolverOptions& options, Index rows)
      : budget_(options.budget), steered_by_clock_(options.steered_by_clock), rows_(rows) {}

  Index iterations() const { return iterations_; }
  double epochs() const { return static_cast<double>(drawn_) / static_cast<double>(rows_); }
  double seconds() const { return watch_.seconds() - paused_; }

  /// The largest share used of any limit that steers the run.
  double spent() const {
    return std::max({share(iterations_, budget_.iterations), share(epochs(), budget_.epochs),
                     steered_by_clock_ ? share(seconds(), budget_.seconds) : 0});
  }
  bool is_used_up() const { return spent() >= 1 || share(seconds(), budget_.seconds) >= 1; }

  double affordable_rows() const {
    double rows =
        budget_.epochs.value_or(std::numeric_limits<double>::infinity()) * static_cast<double>(rows_);
    if (budget_.seconds && steered_by_clock_)
      rows = std::min(rows, static_cast<double>(drawn_) * *budget_.seconds / seconds());
    return rows;
  }

  void persist(const Archive& archive) {
    archive("iterations", iterations_);
    archive("drawn", drawn_);
    double used = seconds();
    archive("seconds", used);
    if (archive.loading()) paused_ = watch_.seconds() - used;
  }

  void count_iteration(Index batch) {
    ++iterations_;
    drawn_ += batch;
  }
  ScopedTimer pause() { return ScopedTimer(paused_); }

 private:
  template <class T>
  static double share(T used, const std::optional<T>& limit) {
    if (!limit) return 0;
    return used >= *limit ? 1 : static_cast<double>(used) / static_cast<double>(*limit);
  }

  Budget budget_;
  bool steered_by_clock_;
  Index rows_;
  Stopwatch watch_;
  double paused_ = 0;
  Index iterations_ = 0;
  Index drawn_ = 0;
};

/// Watches Φ̂ against its first value, so that a run that diverges need not wait for an overflow.
class DivergenceGuard {
 public:
  /// Throws if the run has diverged. Otherwise it returns whether the point is worth falling back to.
  bool check(const Gradient& gradient) {
    if (!std::isfinite(gradient.phi) || !std::isfinite(gradient.norm)) {
      throw numerical_error("Φ or its gradient is not finite");
    }
    if (std::isnan(first_phi_)) first_phi_ = gradient.phi;
    const double growth = gradient.phi / (1 + std::abs(first_phi_));
    if (growth > 1e9) {
      throw numerical_error("Φ has grown from {:.3g} to {:.3g}", first_phi_, gradient.phi);
    }
    return growth < 100;
  }

  void persist(const Archive& archive) { archive("first_phi", first_phi_); }

 private:
  double first_phi_ = std::nan("");
};

class Minimizer {
 public:
  Minimizer(const SolverOptions& options, Envelope& envelope, Method& method, Vector x,
            std::span<IterationObserver* const> observers, Keeper* keeper)
      : fixed_work_(options.fixed_work),
        keeper_(keeper),
        envelope_(envelope),
        method_(method),
        observers_(observers),
        batch_rule_(
            make_batch_rule(options, {envelope.total_rows(), envelope.size(), envelope.inner_size()})),
        convergence_(options, envelope),
        thinning_(options.thinning),
        average_(options.averaging),
        ledger_(options, envelope.total_rows()),
        x_(std::move(x)),
        last_good_(x_) {}

  Outcome run() {
    if (keeper_ != nullptr && keeper_->start() != nullptr) persist(Archive::loading_from(*keeper_->start()));
    try {
      const Status status = iterate_to_the_end();
      if (status == Status::interrupted) return outcome(status, average_.mean_or(x_));
      if (const Vector& result = average_.mean_or(x_); &result != &x_) {
        if (std::exchange(x_is_good_, false)) last_good_ = x_;
        x_ = result;
      }
      // No iteration has looked at the last step's result.
      if (status != Status::converged && ledger_.iterations() > 0 && !fixed_work_) {
        sound_gradient(ledger_.iterations() + 1, batch_rule_->sizes().gradient);
      }
      return outcome(status, x_);
    } catch (const Error& error) {
      Outcome failed = outcome(Status::failed, x_is_good_ ? x_ : last_good_);
      failed.failure = error.what();
      if (error.status() != ExitStatus::numerical || dynamic_cast<const AgreedError*>(&error) != nullptr) {
        failed.error = std::current_exception();
      }
      return failed;
    }
  }

 private:
  void persist(const Archive& archive) {
    archive("status", status_);
    archive("x", x_);
    archive("x_is_good", x_is_good_);
    archive("last_good", last_good_);
    archive("work", work_);
    archive("method", method_);
    archive("batch_rule", *batch_rule_);
    archive("convergence", convergence_);
    archive("thinning", thinning_);
    archive("average", average_);
    archive("guard", guard_);
    archive("ledger", ledger_);
    const double spent = ledger_.spent();
    double spent_then = spent;
    archive("spent", spent_then);
    if (spent_then > 0) average_.rescale(spent / spent_then);
  }

  void keep() {
    State state;
    persist(Archive::saving_to(state));
    const ScopedTimer paused = ledger_.pause();
    keeper_->keep(std::move(state));
  }

  Status iterate_to_the_end() {
    bool interrupted = false;
    while (status_ == Status::budget && !ledger_.is_used_up()) {
      interrupted = keeper_ != nullptr && keeper_->must_stop();
      if (interrupted) break;
      if (keeper_ != nullptr && keeper_->is_due()) keep();
      status_ = iterate();
    }
    if (keeper_ != nullptr) keep();
    return interrupted ? Status::interrupted : status_;
  }

  /// Returns `budget` if only that can end the run here.
  Status iterate() {
    const Index iteration = ledger_.iterations() + 1;
    const double spent = ledger_.spent();
    const BatchSizes sizes = batch_rule_->sizes();
    const Gradient* gradient = &sound_gradient(iteration, sizes.gradient);
    const auto [converged, escape, exact] =
        fixed_work_ ? ConvergenceTest::Result() : convergence_.check(iteration, x_, *gradient);
    if (exact != nullptr) gradient = exact;

    Step step{.accepted = false};
    double step_norm = 0;
    if (!converged) {
      const Iterate here{iteration,
                         spent,
                         x_,
                         *gradient,
                         sizes.hessian,
                         escape ? &*escape : nullptr,
                         thinning_.threshold(),
                         ledger_.affordable_rows()};
      step = method_.step(here, s_);
      step_norm = s_.norm();
      if (!std::isfinite(step_norm) && !s_.allFinite()) throw numerical_error("the step is not finite");
      batch_rule_->observe(here, step);
      if (step.accepted) advance();
    }
    ledger_.count_iteration(sizes.gradient);
    if (converged || step.exact) {
      average_.restart();
    } else {
      average_.add(x_, ledger_.spent());
    }
    report(*gradient, sizes.gradient, step, step_norm);
    if (converged) return Status::converged;
    const bool told = std::ranges::any_of(observers_, &IterationObserver::wants_to_stop);
    return told || (step.last && !fixed_work_) ? Status::stopped : Status::budget;
  }

  void advance() {
    if (std::exchange(x_is_good_, false)) {
      last_good_ = x_ + s_;
      last_good_.swap(x_);
    } else {
      x_ += s_;
    }
  }

  const Gradient& sound_gradient(Index iteration, Index batch) {
    const Draw draw{Purpose::gradient_batch, iteration, batch, thinning_.threshold()};
    const Gradient& gradient = envelope_.gradient(x_, draw, method_.effort(batch));
    x_is_good_ = guard_.check(gradient);
    thinning_.observe(gradient);
    return gradient;
  }

  void report(const Gradient& gradient, Index batch, const Step& step, double step_norm) {
    work_ = envelope_.work();
    const IterationRecord record{.iteration = ledger_.iterations(),
                                 .seconds = ledger_.seconds(),
                                 .spent = ledger_.spent(),
                                 .phi = gradient.phi,
                                 .gradient_norm = gradient.norm,
                                 .step_norm = step_norm,
                                 .eta = step.eta,
                                 .accepted = step.accepted,
                                 .gradient_batch = batch,
                                 .hessian_batch = step.hessian_batch,
                                 .ascent_steps = gradient.ascent_steps,
                                 .work = work_};
    const ScopedTimer paused = ledger_.pause();
    for (IterationObserver* observer : observers_) observer->notify(record, average_.mean_or(x_));
  }

  Outcome outcome(Status status, const Vector& x) const {
    return {.status = status,
            .x = x,
            .iterations = ledger_.iterations(),
            .epochs = ledger_.epochs(),
            .seconds = ledger_.seconds(),
            .work = work_};
  }

  bool fixed_work_;
  Keeper* keeper_;
  Status status_ = Status::budget;
  Envelope& envelope_;
  Method& method_;
  std::span<IterationObserver* const> observers_;
  std::unique_ptr<BatchRule> batch_rule_;
  ConvergenceTest convergence_;
  Thinning thinning_;
  IterateAverage average_;
  DivergenceGuard guard_;
  Ledger ledger_;
  Vector x_;
  bool x_is_good_ = false;
  Vector last_good_;  ///< Before x.
  Vector s_;
  Work work_;  ///< As of the last record.
};

}  // namespace

IterationRecord progress_of(const State& state) {
  const Archive archive = Archive::loading_from(state);
  IterationRecord record;
  archive("ledger.iterations", record.iteration);
  archive("ledger.seconds", record.seconds);
  archive("work", record.work);
  return record;
}

Outcome minimize(const SolverOptions& options, Envelope& envelope, Method& method, Vector x,
                 std::span<IterationObserver* const> observers, Keeper* keeper) {
  return Minimizer(options, envelope, method, std::move(x), observers, keeper).run();
}

}  // namespace cubimax
