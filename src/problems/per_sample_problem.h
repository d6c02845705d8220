#pragma once

#include <memory>
#include <span>

#include "base/linear_algebra.h"
#include "kernels/tile.h"

namespace cubimax {

/// A few samples, one per lane, each with its own y_i. Lanes beyond the samples hold finite padding.
class SampleTile {
 public:
  virtual ~SampleTile() = default;
  virtual Index bytes() const = 0;

  /// Takes one to `lanes` rows that this rank holds, with y_i at its start. `x` is packed, and outlives their
  /// use.
  virtual void load(const float* x, std::span<const Index> rows) = 0;
  virtual Tile& y() = 0;

  /// f_i at the current y_i. Everything below refers to the point of its last call.
  virtual const LaneValues& evaluate() = 0;
  /// A guess at the size of each ∇1 f_i, from 0 to 1, which costs no more than `evaluate`.
  virtual LaneValues importance() const = 0;
  /// out = ∇2 f_i.
  virtual void gradient_y(Tile& out) = 0;
  /// Makes ∇1 f_i, times each lane's factor, the term kGradient.
  virtual void take_gradient_x(const LaneValues& factors) = 0;

  /// out = H22 u.
  virtual void product_22(const Tile& u, Tile& out) = 0;
  /// out = H21 v, for a packed v. It also begins a product, which stands at H11 v. The tiles of one problem
  /// share the storage of products and terms, so one tile's must be added before another's begin.
  virtual void begin_product(const float* v, Tile& out) = 0;
  /// Begins a product that stands at 0.
  virtual void begin_empty_product() = 0;
  /// Adds H12 u to the product that was begun.
  virtual void extend_product(const Tile& u) = 0;
  /// Makes the product, times each lane's factor, the total of the terms kFirst and kSecond.
  virtual void take_product_x(const LaneValues& factors) = 0;

  enum Term { kGradient, kFirst, kSecond, kTerms };
  /// sum += the term, over the given lanes.
  virtual void add_term(Term term, Range lanes, float* sum) const = 0;
};

/// A problem in which each sample owns a y_i, so that H22 is block diagonal. It computes in float32.
class PerSampleProblem {
 public:
  virtual ~PerSampleProblem() = default;
  virtual const Kernels& kernels() const = 0;
  virtual Index x_size() const = 0;
  /// The size of one y_i.
  virtual Index y_size() const = 0;
  /// The c for which H22 ≈ −c I. It sets the scale of ascent steps and of damping.
  virtual double concavity() const = 0;
  /// A point or a direction in x, in the form that tiles read.
  virtual void pack(const Vector& x, Tile& packed) = 0;
  virtual std::unique_ptr<SampleTile> make_tile() = 0;
};

}  // namespace cubimax
