#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <filesystem>
#include <fstream>

#include "fuzz/targets.h"

namespace {

const cubimax::FuzzTarget& target() {
  return *std::ranges::find(cubimax::fuzz_targets(), CUBIMAX_FUZZ_TARGET, &cubimax::FuzzTarget::name);
}

}  // namespace

/// Puts the seeds into the corpus, if the first argument is its folder.
extern "C" int LLVMFuzzerInitialize(const int* argc, char*** argv) {
  if (*argc < 2 || !std::filesystem::is_directory((*argv)[1])) return 0;
  for (std::size_t i = 0; i < target().seeds.size(); ++i) {
    std::ofstream(std::filesystem::path((*argv)[1]) / std::to_string(i), std::ios::binary)
        << target().seeds[i];
  }
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  target().feed({reinterpret_cast<const char*>(data), size});
  return 0;
}
