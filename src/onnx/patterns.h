#pragma once

#include "onnx/builder.h"

namespace cubimax {

/// What is known of a program's values, by name, while it is translated.
struct KnownValues {
  std::map<std::string, const OnnxNode*> makers;
  std::map<std::string, OnnxValue> values;
};

/// The node's output as one operation, if the node ends one that the exporters spell out: SiLU, GELU,
/// softplus with its threshold, or LayerNorm.
std::optional<OnnxValue> spelled_out(const OnnxNode& node, const KnownValues& known, ValueBuilder& build);

}  // namespace cubimax
