#include "base/random.h"

#include <Random123/philox.h>

namespace cubimax {
namespace {

r123::Philox4x64::ctr_type random_words(const RandomStream& stream, Index index, std::uint64_t part) {
  return r123::Philox4x64()(
      {{static_cast<std::uint64_t>(stream.iteration), static_cast<std::uint64_t>(index), part, 0}},
      {{stream.seed, static_cast<std::uint64_t>(stream.purpose)}});
}

}  // namespace

double RandomStream::uniform(Index index) const {
  return static_cast<double>(random_words(*this, index, 0)[0] >> 11U) * 0x1p-53;
}

void RandomStream::fill_centred(Index index, std::span<float> values) const {
  for (std::size_t first = 0; first < values.size(); first += 16) {
    const auto words = random_words(*this, index, first);
    for (std::size_t k = 0; k < std::min<std::size_t>(16, values.size() - first); ++k) {
      const auto level = static_cast<std::uint16_t>(words[k / 4] >> (16 * (k % 4)));
      values[first + k] = (static_cast<float>(level) - 32767.5F) * 0x1p-15F;
    }
  }
}

}  // namespace cubimax
