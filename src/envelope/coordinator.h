#pragma once

#include <functional>

#include "envelope/envelope.h"
#include "parallel/communicator.h"

namespace cubimax {

/// Runs `lead` on rank 0 alone, as serial code. Each call that it makes on its envelope is broadcast with its
/// vector, and all ranks carry it out on `collective`. Only rank 0 ever decides anything, so ranks on
/// different processors can't drift apart. An error on any rank, `lead`'s included, is agreed.
void coordinate(Communicator& communicator, Envelope& collective, const std::function<void(Envelope&)>& lead);

}  // namespace cubimax
