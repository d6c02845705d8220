#pragma once

#include <functional>
#include <map>
#include <string>

#include "envelope/envelope.h"
#include "parallel/communicator.h"

namespace cubimax {

/// Collective work at a point, beside the envelope's own, which gives figures by name. The caller numbers
/// the kinds of such work.
using Aside = std::function<std::map<std::string, double>(int kind, const Vector& x)>;

/// Runs `lead` on rank 0 alone, as serial code. Each call that it makes on its envelope, or on its aside, is
/// broadcast with its vector, and all ranks carry it out on `collective` or `aside`. Only rank 0 ever decides
/// anything, so ranks on different processors can't drift apart. Errors, `lead`'s too, are agreed.
/// All ranks call `meet`, if it is given, before each broadcast: there the others can do work for `lead`.
void coordinate(Communicator& communicator, Envelope& collective, const Aside& aside,
                const std::function<void(Envelope&, const Aside&)>& lead,
                const std::function<void()>& meet = {});

inline void coordinate(Communicator& communicator, Envelope& collective,
                       const std::function<void(Envelope&)>& lead) {
  coordinate(communicator, collective, {},
             [&](Envelope& envelope, const Aside& /*aside*/) { lead(envelope); });
}

}  // namespace cubimax
