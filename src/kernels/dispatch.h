#pragma once

#include <hwy/targets.h>

#include <mutex>
#include <string_view>

namespace cubimax {

/// Highway has one choice of instruction set for the whole process. Hold this to read or to change it.
inline std::mutex& dispatch_mutex() {
  static std::mutex mutex;
  return mutex;
}

/// What `make` returns while HWY_DYNAMIC_DISPATCH goes to that set, or null if the processor lacks it.
template <class Make>
auto dispatch_to(std::string_view instruction_set, Make make) -> decltype(make()) {
  const std::scoped_lock lock(dispatch_mutex());
  for (const auto target : hwy::SupportedAndGeneratedTargets()) {
    if (instruction_set != hwy::TargetName(target)) continue;
    // Highway's one public way to dispatch to a set of the caller's choice.
    hwy::SetSupportedTargetsForTest(target);
    auto made = make();
    hwy::SetSupportedTargetsForTest(0);
    return made;
  }
  return nullptr;
}

}  // namespace cubimax
