#pragma once

#include <atomic>

namespace cubimax {

/// From now on, SIGUSR1, SIGTERM and SIGINT only set the flag that this returns.
const std::atomic<bool>& catch_stop_signals();

}  // namespace cubimax
