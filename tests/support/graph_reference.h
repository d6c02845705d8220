#pragma once

#include "models/graph.h"
#include "support/reference.h"

namespace cubimax {

/// The graph's output as graph.h defines it, in long double. It shares no code with Network.
Precise reference_output(const Graph& graph, const Precise& parameters, const Precise& input);

}  // namespace cubimax
