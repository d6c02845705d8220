#include <numeric>

#include "kernels/graph_kernels.h"

namespace cubimax {

Wiring Wiring::transposed() const {
  Wiring turned{planes, outputs(), std::vector<Index>(inputs + 1), sources};
  for (const Index source : sources) ++turned.starts[source + 1];
  std::partial_sum(turned.starts.begin(), turned.starts.end(), turned.starts.begin());
  std::vector<Index> next = turned.starts;
  for (Index output = 0; output < outputs(); ++output) {
    for (Index at = starts[output]; at < starts[output + 1]; ++at) {
      turned.sources[next[sources[at]]++] = static_cast<std::int32_t>(output);
    }
  }
  return turned;
}

}  // namespace cubimax
