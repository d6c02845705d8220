#include "run/concavity_check.h"

namespace cubimax {
namespace {

/// Lanczos finds the ends of a spectrum first, so a few steps show most faults.
constexpr InnerLimit kSearch{12, 1e-6};

bool can_fail(const Properties& problem) {
  return problem.concave && !problem.quadratic_in_y && !problem.closed_form;
}

}  // namespace

void require_concavity(Communicator& communicator, Envelope& envelope, const Draw& draw,
                       const std::string& problem, const char* where, const InnerLimit& ascent) {
  if (!can_fail(envelope.properties())) return;
  const ScopedValue stage(envelope.watch().stage, "Testing the concavity in y");
  const double least = envelope.inner_bounds(draw, {ascent, kSearch}).least;
  communicator.on_root([&] {
    if (least > 0) return;
    throw input_error(
        "{}: f is not strongly concave in y {}, where H22 has the eigenvalue {:.3g}. Give y a stronger "
        "penalty.",
        problem, where, 0 - least);
  });
}

void require_concave_start(Communicator& communicator, const Task& task, const Vector& x,
                           const std::string& problem) {
  const Properties& properties = task.oracle().properties();
  if (!can_fail(properties)) return;
  // A sample costs about what x's size does, and this must stay brief. A shared H22 needs more rows than
  // columns.
  const Index rows = properties.y_per_sample ? std::clamp<Index>(250000 / properties.x_size, 32, 1000)
                                             : std::max<Index>(1000, 4 * properties.y_size);
  const std::unique_ptr<DistributedEnvelope> envelope = task.new_envelope();
  const ScopedValue stage(communicator.watch().stage, "Testing the start");
  try {
    envelope->gradient(x, task.reported(rows), {.ascent = {0, 0}});
    require_concavity(communicator, *envelope, task.reported(rows), problem, "at the start", {0, 0});
  } catch (const Halted&) {
    return;  // The solve ends at once, with a checkpoint.
  }
}

}  // namespace cubimax
