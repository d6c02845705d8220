#include "io/generate.h"

#include <algorithm>

#include "base/random.h"

namespace cubimax {

void generate_synthetic(Index samples, std::uint64_t seed, Hdf5File& output) {
  constexpr Index kBlock = 1 << 18;
  const RandomStream stream{seed, Purpose::generated_data};
  Hdf5Array array = output.create_array("/train/features", {samples, 2}, ElementType::float64);
  std::vector<double> values;
  for (Index first = 0; first < samples; first += kBlock) {
    const Range rows{first, std::min(samples, first + kBlock)};
    values.resize(2 * rows.size());
    for (Index i = 0; i < std::ssize(values); ++i) values[i] = 0.5 + stream.uniform(2 * first + i);
    array.write(rows, values.data());
  }
}

}  // namespace cubimax
