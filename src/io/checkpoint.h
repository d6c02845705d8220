#pragma once

#include <filesystem>

#include "base/state.h"

namespace cubimax {

/// The content of checkpoint.h5.
struct Checkpoint {
  std::string options;  ///< As in config.ini
  std::string facts;    ///< In the same form: what identifies the data, and the instruction set.
  State state;
};

/// Replaces the file atomically and durably.
void write_checkpoint(const std::filesystem::path& path, const Checkpoint& checkpoint);
/// Refuses a file that isn't whole.
Checkpoint read_checkpoint(const std::filesystem::path& path);

}  // namespace cubimax
