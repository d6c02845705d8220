#pragma once

#include <functional>
#include <memory>
#include <span>

#include "base/random.h"
#include "linalg/space.h"
#include "oracle/held_samples.h"
#include "oracle/packed_weights.h"
#include "oracle/properties.h"
#include "oracle/search.h"

namespace cubimax {

class Bounds;

/// Global numbers of rows that this rank holds. A row may repeat.
using Rows = std::span<const Index>;

/// A point or a direction in x, as blocks read it.
struct Point {
  std::span<const double> values;
  PackedWeights packed;  ///< These two are for the oracle's own use.
  Index version = 0;
};

/// f_i and its derivatives on a few samples. A block is a workspace: it owns all memory that its work
/// changes, so each thread needs one, and nothing else. A vector in y has one system for each sample, or a
/// single one if y is shared, whose results are then sums over the samples.
class Block {
 public:
  virtual ~Block() = default;

  /// Takes 1 to `block_size` rows, at x and y. Without a y, each sample is at its own start. x must outlive
  /// the calls below.
  virtual void load(const Point& x, Rows rows, const Stack* y) = 0;
  /// After a change of it, call `evaluate`.
  virtual Stack& y() = 0;
  virtual void evaluate() = 0;
  /// If y is `searched`: moves it from its start to the best that it finds, and evaluates there. It calls
  /// `poll`, which may throw, at every step.
  virtual Searched search(const Search& /*how*/, const RandomStream& /*starts*/,
                          const std::function<void()>& /*poll*/) {
    return {};
  }

  /// Each f_i, which is not finite outside f's domain.
  virtual Numbers values() = 0;
  /// If the problem has it: a guess at the size of each ∇1 f_i, from 0 to 1, that costs no more than f_i.
  virtual Numbers importance() { return {}; }
  /// out = ∇2 f.
  virtual void gradient_y(Stack& out) = 0;
  /// out = H21 v, and out = H22 u.
  virtual void product_21(const Point& v, Stack& out) = 0;
  virtual void product_22(const Stack& u, Stack& out) = 0;

  /// Chooses what `add` adds up: the gradient, the Hessian's product with (v, u), or both, with each sample
  /// times its factor. A null v is 0, and a null u means no product. A factor is 1 without `importance`.
  struct Terms {
    bool gradient = false;
    const Point* v = nullptr;
    const Stack* u = nullptr;
  };
  virtual void take(const Terms& terms, const Numbers& factors) = 0;
  /// Adds the terms of those samples to one of the oracle's sums. With a shared y, they are the whole block.
  virtual void add(Range samples, Stack& sum) = 0;
  /// Ends a run of additions to one sum, which may lag behind until then.
  virtual void close(Stack& /*sum*/) {}

  /// Another block for the same thread, if it is worth keeping a block's state from one product to the next.
  /// The two share their scratch memory, so one's terms must be added before the other's are taken.
  virtual std::unique_ptr<Block> sibling() const { return nullptr; }
  /// What a sibling takes.
  virtual Index bytes() const { return 0; }
};

/// The maximum of f = a(x) + yᵀb(x) − ψ(y) over a shared y, within any bounds that y has. The blocks'
/// `gradient_y` then gives b alone, and their `product_22` isn't called.
class ClosedForm {
 public:
  virtual ~ClosedForm() = default;
  virtual Vector maximiser(const Vector& b) const = 0;
  /// Its derivative along a `change` of b, which is (−H22)⁻¹ times that over the entries that are free to
  /// move.
  virtual Vector response(const Vector& y, const Vector& change) const = 0;
};

/// A problem on one rank's rows. It never changes.
class Oracle {
 public:
  virtual ~Oracle() = default;
  const Properties& properties() const { return properties_; }
  /// The kernels whose lanes hold the samples' y, or null if y is in float64.
  virtual const Kernels* lanes() const { return nullptr; }
  virtual std::unique_ptr<Block> make_block() const = 0;
  /// Those of a `bounded` problem.
  virtual const Bounds* bounds() const { return nullptr; }
  virtual const ClosedForm* closed_form() const { return nullptr; }
  /// Those of a problem that `has_moments`. They keep about `cache_bytes` of passes, and call `poll` often.
  virtual std::unique_ptr<HeldSamples> make_held(Index /*cache_bytes*/,
                                                 const std::function<void()>& /*poll*/) const {
    return nullptr;
  }
  /// A sum that stands at 0. It begins with x's entries, and then has a shared y's.
  virtual Stack zero_sum() const {
    return {.wide = Vector::Zero(properties_.x_size + (properties_.y_per_sample ? 0 : properties_.y_size))};
  }

  /// Does once, for all blocks, what depends on x alone. The values must outlive the point's use.
  /// Blocks that were loaded at that point must be loaded again.
  void prepare(std::span<const double> values, Point& point) const {
    point.values = values.first(properties_.x_size);
    pack(point);
  }

 protected:
  explicit Oracle(const Properties& properties) : properties_(properties) {}
  virtual void pack(Point& /*point*/) const {}

  Properties properties_;
};

}  // namespace cubimax
