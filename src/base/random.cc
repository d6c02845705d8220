#include "base/random.h"

#include <Random123/philox.h>

namespace cubimax {

double RandomStream::uniform(Index index) const {
  using Generator = r123::Philox4x64;
  const Generator::key_type key = {{seed, static_cast<std::uint64_t>(purpose)}};
  const Generator::ctr_type counter = {
      {static_cast<std::uint64_t>(iteration), static_cast<std::uint64_t>(index), 0, 0}};
  return static_cast<double>(Generator()(counter, key)[0] >> 11U) * 0x1p-53;
}

}  // namespace cubimax
