#pragma once

#include <set>

#include "onnx/operand.h"

namespace cubimax {

/// Knows which stored tensors are trained, and where they lie in x.
///
/// Both exporters merge parameters that happen to be equal, as those of normalisations are before training.
/// So the readers of a tensor share their weights only if its numbers differ from one another, and they don't
/// read it through an Identity. Otherwise each gets a copy.
class OnnxWeights {
 public:
  /// Whether the constant holds each number of a stored tensor once, so that it can be a layer's.
  static bool fits_a_layer(const Operand& constant);

  /// The graph's layer with these weights, in their shape, and biases, which may be null.
  Index layer(Graph& graph, const Operand& weights, const Operand* biases);
  /// Records that the constant's numbers have gone into the graph as they are.
  void keep_fixed(const Operand& constant);
  /// Refuses what can't be written back, once the graph is whole.
  void check(const Graph& graph) const;

  std::vector<OnnxUpdate> updates(std::span<const double> x) const;

 private:
  /// The weights or the biases of one layer.
  struct Part {
    Operand view;
    Index layer = 0;
    Index offset = 0;
    std::set<OnnxReader> readers;
  };

  std::string layer_name(const Operand& weights, const Operand* biases);
  void add_part(const Operand& view, Index layer, Index offset);
  /// The part that the view must share, or −1.
  Index find_part(const Operand& view) const;
  /// Refuses a view that isn't the same as the part's.
  void share(Index part, const Operand& view);

  std::vector<Part> parts_;
  std::map<OnnxReader, Index> by_reader_;
  std::map<std::string, Index> by_tensor_;  ///< Only of tensors whose readers share them
  std::map<OnnxReader, Operand> fixed_;
  std::set<std::string> layer_names_;
};

}  // namespace cubimax
