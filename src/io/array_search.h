#pragma once

#include "io/hdf5_file.h"

namespace cubimax {

/// Where one split's arrays lie in a file. A path is empty if there is no such array, or if it is unknown.
struct SplitPaths {
  std::string features;
  std::string labels;
  std::string groups;
  bool operator==(const SplitPaths&) const = default;
};

struct ArrayPaths {
  SplitPaths train;
  SplitPaths test;
  bool operator==(const ArrayPaths&) const = default;
};

/// Completes the paths that the user gave, from cubimax's own layout or else from the names and shapes of the
/// file's arrays. It refuses a file where it isn't plain which the features are. Labels that aren't plain
/// stay empty, as not every problem needs them.
ArrayPaths find_arrays(const Hdf5File& file, const ArrayPaths& given);

/// The array whose path has "test" where this one has "train", or has it besides. Empty if there is none.
std::string test_twin(const Hdf5File& file, const std::string& path);

/// The file's arrays with their shapes and types, for a message.
std::string list_arrays(const Hdf5File& file);

}  // namespace cubimax
