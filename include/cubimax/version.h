#pragma once

namespace cubimax {

/// The library's version, as "major.minor.patch".
[[gnu::visibility("default")]] const char* version();

}  // namespace cubimax
