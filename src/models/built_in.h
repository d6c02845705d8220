#pragma once

#include "models/graph.h"

namespace cubimax {

enum class Model { cnn, mlp, linear, resnet };
enum class Activation { relu, elu, softplus };

struct NetworkSpec {
  Model model = Model::linear;
  std::vector<Index> hidden;  ///< The MLP's widths.
  Activation activation = Activation::relu;
  std::vector<Index> sample_shape;  ///< [D], [H, W] or [C, H, W]
  Index classes = 0;
  bool sparse = false;  ///< The rows are, and no derivative in them is needed.
};

/// Whether such a network has continuous second derivatives: ReLU and max-pooling have kinks.
inline bool is_smooth(Model model, Activation activation) {
  return model == Model::linear || (model != Model::cnn && activation != Activation::relu);
}

/// Refuses samples that the model can't take.
Graph built_in_graph(const NetworkSpec& spec);

}  // namespace cubimax
