#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace cubimax {

/// A parser under test. It may refuse its input; any other failure escapes as an exception.
struct FuzzTarget {
  std::string name;
  /// Returns whether the input was taken.
  bool (*feed)(std::string_view input);
  std::vector<std::string> seeds;  ///< Good inputs
};

const std::vector<FuzzTarget>& fuzz_targets();

}  // namespace cubimax
