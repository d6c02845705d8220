#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "models/layer.h"
#include "oracle/oracle.h"

namespace cubimax {

enum class Model { cnn, mlp, linear };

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
  return model == Model::linear || (model == Model::mlp && activation != Activation::relu);
}

/// A classifier's structure: layers with an activation between them. The parameters live in x.
class Network {
 public:
  /// Refuses samples that the model can't take.
  Network(const NetworkSpec& spec, const Kernels& kernels);

  const Kernels& kernels() const { return kernels_; }
  bool is_smooth() const { return smooth_; }
  Activation activation() const { return activation_; }
  Index depth() const { return std::ssize(layers_); }
  const Layer& layer(Index index) const { return *layers_[index]; }
  Index inputs() const { return layers_.front()->inputs(); }
  Index classes() const { return layers_.back()->outputs(); }
  bool is_sparse() const { return inputs() == 0; }
  Index parameters() const { return layers_.back()->layout().end(); }
  std::vector<LayerLayout> layouts() const;
  /// What the passes of one thread need between them.
  Tile make_scratch() const;

  /// The parameters, or a direction in them, in the form that the passes read.
  void pack(const float* parameters, Tile& packed) const;
  /// The same from the first of a point's values.
  void pack(Point& point) const;
  /// Uniform within ±1/√fan_in, as in PyTorch.
  std::vector<double> initial_parameters(std::uint64_t seed) const;

 private:
  const Layer* last_layer() const { return layers_.empty() ? nullptr : layers_.back().get(); }
  /// Returns the number of features that they leave.
  Index add_convolutions(const std::vector<Index>& sample_shape);

  const Kernels& kernels_;
  Activation activation_;
  bool smooth_;
  std::vector<std::unique_ptr<Layer>> layers_;
};

}  // namespace cubimax
