#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "models/built_in.h"
#include "models/schedule.h"
#include "oracle/oracle.h"

namespace cubimax {

/// A graph, ready to run on one instruction set. It never changes, and its parameters live in x.
class Network {
 public:
  /// With `sparse`, the rows are, and no derivative in them is needed. The graph may have no unread nodes.
  Network(Graph graph, const Kernels& kernels, bool sparse = false);
  Network(const NetworkSpec& spec, const Kernels& kernels);

  const Graph& graph() const { return graph_; }
  const Schedule& schedule() const { return schedule_; }
  const Kernels& kernels() const { return kernels_; }
  const GraphKernels& graph_kernels() const { return *graph_kernels_; }
  bool is_smooth() const { return graph_.is_smooth(); }
  /// Whether the first layer works on the rows' nonzeros. The input then has no features of its own.
  bool is_sparse() const { return sparse_; }
  Index inputs() const { return sparse_ ? 0 : graph_.node(Graph::kInput).size(); }
  Index classes() const { return schedule_.steps.back().size; }
  Index parameters() const { return graph_.parameters(); }
  const std::vector<LayerLayout>& layouts() const { return graph_.layers(); }
  /// The first layer, if it is dense, has biases, and alone reads the input.
  const LayerLayout* input_layer() const;
  /// What the passes of one thread need between them.
  Tile make_scratch() const;

  /// The parameters, or a direction in them, in the form that the passes read.
  void pack(const float* parameters, Tile& packed) const;
  /// The same from the first of a point's values. Points with equal values share one copy, on any threads.
  void pack(Point& point) const;
  std::vector<double> initial_parameters(std::uint64_t seed) const { return graph_.initial_parameters(seed); }

 private:
  void pack_into(const float* parameters, float* packed) const;

  Graph graph_;
  const Kernels& kernels_;
  std::unique_ptr<GraphKernels> graph_kernels_;
  bool sparse_;
  Schedule schedule_;
  std::unique_ptr<PackedStore> store_ = std::make_unique<PackedStore>(schedule_.packed_size);
};

}  // namespace cubimax
