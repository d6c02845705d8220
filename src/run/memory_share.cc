#include "run/memory_share.h"

#include "io/job_memory.h"

namespace cubimax {

Index default_memory(Communicator& communicator) {
  auto negated = -static_cast<double>(default_data_memory(communicator.ranks_on_node()));
  communicator.maximum({&negated, 1});
  return static_cast<Index>(-negated);
}

Index test_share(Index memory, Index train_bytes, Index test_bytes) {
  return std::min(test_bytes, std::max(memory - train_bytes, memory / 4));
}

}  // namespace cubimax
