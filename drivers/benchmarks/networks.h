#pragma once

#include <string>

#include "models/graph.h"

namespace cubimax {

/// One of cnn, mlp, resnet and strided on 1×28×28, resnet20 on 3×32×32, and resnet18 on 3×224×224.
Graph benchmark_network(const std::string& name);

}  // namespace cubimax
