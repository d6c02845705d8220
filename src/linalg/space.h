#pragma once

#include "base/linear_algebra.h"
#include "kernels/tile.h"

// The iterations of this folder work on a batch of independent systems of one size, which go in step: the
// samples of a block, or a single system. Each ends on its own residual, whatever its neighbours do.

namespace cubimax {

constexpr Index kMostSystems = 1024;
/// The rows of a block whose work should stay in the cache.
constexpr Index kBlockRows = 256;

/// One entry for each system. Neither allocates.
using Numbers = Eigen::Array<double, Eigen::Dynamic, 1, 0, kMostSystems, 1>;
using Mask = Eigen::Array<bool, Eigen::Dynamic, 1, 0, kMostSystems, 1>;

/// A vector for each system, in the one of two forms that its Space has.
struct Stack {
  Tile narrow;  ///< float32, with a system in each SIMD lane
  Vector wide;  ///< float64, one system after another
};

/// An iteration ends when its residual has fallen by `tolerance`, or after `steps`.
struct InnerLimit {
  Index steps = 0;
  double tolerance = 0;
  bool operator==(const InnerLimit&) const = default;
};

/// Arithmetic on stacks, system by system. Results take the right size, and may be an argument too.
class Space {
 public:
  /// With `lanes`, stacks are narrow.
  explicit Space(Index size = 0, Index systems = 1, const Kernels* lanes = nullptr)
      : size_(size), systems_(systems), lanes_(lanes) {}

  Index size() const { return size_; }
  Index systems() const { return systems_; }
  Index stack_bytes() const { return size_ * (lanes_ != nullptr ? 4 * lanes_->lanes() : 8 * systems_); }
  Numbers all(double value) const { return Numbers::Constant(systems_, value); }
  Mask every() const { return Mask::Constant(systems_, true); }

  Numbers dot(const Stack& a, const Stack& b) const;
  /// out = alpha a + beta b.
  void combine(const Numbers& alpha, const Stack& a, const Numbers& beta, const Stack& b, Stack& out) const;
  /// out += factor a.
  void add(const Numbers& factor, const Stack& a, Stack& out) const { combine(all(1), out, factor, a, out); }
  /// out = factor a.
  void scale(const Numbers& factor, const Stack& a, Stack& out) const { combine(factor, a, all(0), a, out); }
  /// Gives each vector the length 1, unless it is 0, and returns the lengths that they had.
  Numbers normalize(Stack& a) const;
  void set_zero(Stack& out) const;
  /// Gives every system the same vector.
  void fill(const Vector& vector, Stack& out) const;

 private:
  Index size_;
  Index systems_;
  const Kernels* lanes_;
};

/// A symmetric matrix for each system.
class LinearMap {
 public:
  virtual ~LinearMap() = default;
  virtual Space space() const = 0;
  /// out = A v. Only the `active` systems' results count.
  virtual void apply(const Stack& v, const Mask& active, Stack& out) = 0;
};

}  // namespace cubimax
