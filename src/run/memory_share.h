#pragma once

#include "base/index.h"
#include "parallel/communicator.h"

namespace cubimax {

/// The default of --memory, which is the same on all ranks: that of the one with the least. Collective.
Index default_memory(Communicator& communicator);

/// What a rank's test rows get of its memory for data. They are read once or seldom, so they give way first.
Index test_share(Index memory, Index train_bytes, Index test_bytes);

}  // namespace cubimax
