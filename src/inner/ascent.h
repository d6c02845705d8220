#pragma once

#include "inner/inner_solver.h"

namespace cubimax {

/// The ascents on y, and their workspace.
class Ascent {
 public:
  struct Result {
    Numbers values;        ///< f at the end. A first-order ascent doesn't measure it if y carries over.
    Index steps = 0;       ///< Over all systems
    Index unfinished = 0;  ///< The systems that a cap or a kink has ended short of their tolerance.
  };

  Ascent(const Properties& problem, InnerSolver& solver) : problem_(problem), solver_(solver) {}

  /// The effort's kind, or else the problem's own.
  AscentKind kind(const Effort& effort) const {
    return effort.ascent_kind.value_or(problem_.has_easy_ascent() ? AscentKind::gradient
                                                                  : AscentKind::newton);
  }
  /// Whether the effort leaves a rate or a momentum to be found from the spectrum of −H22.
  bool needs_bounds(const Effort& effort) const;

  /// Moves f's y, and leaves f evaluated there. It moves nothing if f isn't finite at the start.
  /// The spectrum is `measured`, or else as the problem states it, or else examined here if it is needed.
  Result run(InnerProblem& f, const Effort& effort, const Concavity* measured = nullptr);
  /// From the start of the last first-order ascent to its end, which is mostly the way of least concavity.
  const Stack& way(InnerProblem& f);

 private:
  class Schedule;

  void newton(InnerProblem& f, const Effort& effort, Result& result);
  /// Moves each active y along its direction, as far as f rises. Returns the share of the step that it took.
  Numbers search(InnerProblem& f, const Stack& direction, const Mask& active, Numbers& values);
  void first_order(InnerProblem& f, const Effort& effort, const Schedule& schedule, Result& result);
  /// Takes the systems in `which` back to their start.
  Numbers go_back(InnerProblem& f, const Mask& which);
  Numbers rounding_of(const Numbers& values) const { return 2.5 * problem_.precision * (1 + values.abs()); }

  Properties problem_;
  InnerSolver& solver_;
  Stack start_;
  Stack from_;
  Stack gradient_;
  Stack direction_;
  Stack move_;
  Stack memory_;  ///< Nesterov's velocity, or the stochastic ascent's mean
};

}  // namespace cubimax
