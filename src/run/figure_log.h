#pragma once

#include "io/line_writer.h"
#include "methods/minimize.h"
#include "problems/task.h"

namespace cubimax {

/// A CSV file with a row of figures for some iterations. A run that goes on keeps the file's columns.
class FigureLog {
 public:
  /// As for a LineWriter.
  FigureLog(const std::filesystem::path& path, Index iteration, double& seconds)
      : file_(path, iteration, seconds), header_(file_.header()), last_iteration_(file_.kept_iteration()) {}

  /// That of the last row, or −1.
  Index last_iteration() const { return last_iteration_; }
  void write(const IterationRecord& record, const Scores& figures);
  void sync() const { file_.sync(); }

 private:
  LineWriter file_;
  std::string header_;
  Index last_iteration_;
};

/// Whether the iterations or the seconds have passed a multiple of the interval between two records.
bool passes_mark(const Interval& interval, const IterationRecord& before, const IterationRecord& after);

}  // namespace cubimax
