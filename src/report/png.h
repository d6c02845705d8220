#pragma once

#include <cstdint>
#include <span>
#include <string>

#include "base/index.h"

namespace cubimax {

/// A `data:` URL of a PNG image. `pixels` is [height][width][channels], with one channel or three.
std::string png_url(std::span<const std::uint8_t> pixels, Index height, Index width, Index channels);

}  // namespace cubimax
