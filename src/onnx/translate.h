#pragma once

#include "onnx/weights.h"

namespace cubimax {

struct Translation {
  Graph graph;
  OnnxWeights weights;
};

/// Refuses an unknown operation, a cycle and a value that nothing makes. It needs no data. Returns whether
/// the program is smooth, in the sense of `Graph::is_smooth`.
bool check_program(const OnnxProgram& program);

/// The program's network for samples of that shape, without a final softmax or log-softmax.
Translation translate(const OnnxProgram& program, const Shape& sample_shape, Index most_weights);

}  // namespace cubimax
