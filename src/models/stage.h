#pragma once

#include <array>
#include <memory>

#include "kernels/graph_kernels.h"
#include "models/graph.h"

namespace cubimax {

/// One operation of a network, with its first and second derivatives, on tiles. A stage never changes: all
/// memory that it works in is lent to it, for one call at a time.
class Stage {
 public:
  static constexpr Index kMostInputs = 4;
  using Inputs = std::array<const float*, kMostInputs>;

  /// Where the derivatives are taken.
  struct Site {
    const float* x;  ///< All the network's packed parameters.
    Inputs in;
    const float* out;
    const float* state;
    float* scratch;
  };
  /// The tangents of the packed parameters and of the inputs. Null stands for 0.
  struct Direction {
    const float* v;
    Inputs in;
  };
  /// What the outlet of `forward` may do to the result.
  enum class Fusion { none, floor, base_and_floor };

  virtual ~Stage() = default;

  virtual Fusion fusion() const { return Fusion::base_and_floor; }
  /// The features that `forward` leaves for the derivatives.
  virtual Index state_size() const { return 0; }
  /// In floats.
  virtual Index scratch_size() const { return 0; }

  virtual void forward(const Site& site, Outlet out, float* state) const = 0;
  /// The derivative of the result along a direction that isn't all null.
  virtual void tangent(const Site& site, const Direction& direction, Outlet out) const = 0;
  /// Jᵀ delta, where J is the Jacobian in input k.
  virtual void backward(const Site& site, Index k, const float* delta, Outlet out) const = 0;
  /// The derivative of `backward`, which is Jᵀ δ̇ + J̇ᵀ δ. By default J is constant.
  virtual void backward_tangent(const Site& site, const Direction& /*direction*/, Index k,
                                const float* /*delta*/, const float* delta_tangent, Outlet out) const {
    backward(site, k, delta_tangent, out);
  }
};

/// Both kinds of kernels of one instruction set.
struct StageKernels {
  const Kernels& tiles;
  const GraphKernels& graph;

  Index lanes() const { return tiles.lanes(); }
};

/// Joins inputs of these sizes. With a single one, it is a copy.
std::unique_ptr<Stage> joining_stage(const StageKernels& kernels, std::vector<Index> sizes);
/// The stage of a node that has no layer, and is no input, sum, concatenation or reshaping.
std::unique_ptr<Stage> stage_of(const StageKernels& kernels, const GraphNode& node, const Shape& input_shape);
std::unique_ptr<Stage> normalizing_stage(const StageKernels& kernels, const GraphNode& node);

}  // namespace cubimax
