#pragma once

#include <filesystem>

#include "config/run_options.h"

// --model may name an ONNX file. Settings are parsed many times, so the file is read once beforehand, and its
// content takes the place of its name.

namespace cubimax {

class Communicator;

bool names_model_file(const Value& value);

/// Reads the file that the settings' --model names, if any, or `kept` in its place. Returns the content.
/// The threads of a `team` read it once between them.
std::shared_ptr<const OnnxModel> read_model_file(std::vector<Setting>& settings,
                                                 const std::filesystem::path& kept = {},
                                                 Communicator* team = nullptr);

/// For a run that goes on with `kept`: drops the settings' model file, unless it is there and is another.
void drop_same_model_file(std::vector<Setting>& settings, const OnnxModel& kept, Communicator& team);

}  // namespace cubimax
