#pragma once

#include "problems/task.h"

// A problem that is meant to be concave in y, and isn't, would be damped to a point that means nothing. These
// search for a sign of that, and refuse the problem on finding one. They prove nothing. Collective.

namespace cubimax {

/// At the point of the envelope's last gradient, and a sample's own y after that `ascent`.
void require_concavity(Communicator& communicator, Envelope& envelope, const Draw& draw,
                       const std::string& problem, const char* where, const InnerLimit& ascent);

/// On a few rows, at x and the start of y. It leaves the task's own envelope alone, and gives way to a
/// signal.
void require_concave_start(Communicator& communicator, const Task& task, const Vector& x,
                           const std::string& problem);

}  // namespace cubimax
