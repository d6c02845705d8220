#pragma once

#include <array>

#include "cubimax/real.h"

namespace cubimax::detail {

// A node's top two bits say where it lies, and the others give its position there. Results count from 1 in
// each sample.
constexpr unsigned kPositionBits = 30;
constexpr Node kPositionMask = (Node{1} << kPositionBits) - 1;
enum class Side : Node { results, x, y, constants };

constexpr Side side_of(Node node) { return static_cast<Side>(node >> kPositionBits); }
constexpr Node node_at(Side side, std::size_t position) {
  return static_cast<Node>(side) << kPositionBits | static_cast<Node>(position);
}

/// A derivative for each node, which a sweep carries along the record. Those of x and y lie in the caller's
/// own vectors, so a sweep costs what the formula does, however long they are.
template <class T>
class Flow {
 public:
  Flow() { places_.fill(&spare_); }
  Flow(const Flow&) = delete;
  Flow& operator=(const Flow&) = delete;

  /// A side that is null, or never set, reads as 0 if nothing is written to it, and else is a sink.
  void set(Side side, T* values) {
    places_[static_cast<Node>(side)] = values != nullptr ? values : &spare_;
    masks_[static_cast<Node>(side)] = values != nullptr ? kPositionMask : 0;
  }

  T& operator[](Node node) const {
    return places_[node >> kPositionBits][node & masks_[node >> kPositionBits]];
  }
  /// The entries from that node on, or null if its side is.
  T* run(Node first) const { return masks_[first >> kPositionBits] != 0 ? &(*this)[first] : nullptr; }

 private:
  std::array<T*, 4> places_{};
  std::array<Node, 4> masks_{};
  double spare_ = 0;
};

/// Derivatives of the nodes along a direction in x and y.
using Tangents = Flow<const double>;
/// Derivatives of f in the nodes, or the tangents of those.
using Adjoints = Flow<double>;

/// A derivative may be infinite where the direction doesn't reach.
inline double times(double derivative, double tangent) { return tangent == 0 ? 0 : derivative * tangent; }

}  // namespace cubimax::detail
