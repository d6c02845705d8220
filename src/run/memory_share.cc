#include "run/memory_share.h"

#include "io/job_memory.h"

namespace cubimax {

Index default_memory(Communicator& communicator) {
  return communicator.minimum(default_data_memory(communicator.ranks_on_node()));
}

Index test_share(Index memory, Index train_bytes, Index test_bytes) {
  return std::min(test_bytes, std::max(memory - train_bytes, memory / 4));
}

}  // namespace cubimax
