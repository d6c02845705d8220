#pragma once

#include "base/state.h"
#include "base/stopwatch.h"
#include "methods/options.h"

namespace cubimax {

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
  bool is_out_of_time() const { return budget_.seconds && seconds() >= *budget_.seconds; }
  bool is_used_up() const { return spent() >= 1 || is_out_of_time(); }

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

}  // namespace cubimax
