#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <variant>
#include <vector>

#include "cubimax/feasible_set.h"

namespace cubimax {

using Index = std::ptrdiff_t;

/// One row of a data set. It holds only during the call that gets it.
struct Sample {
  Index row = 0;                          ///< In the whole set, from 0
  std::span<const double> features;       ///< Times the set's scale. Of a sparse row, only the stored ones.
  std::span<const std::int32_t> columns;  ///< Where a sparse row has them. Empty for a dense one.
  double label = 0;                       ///< As `Traits::labels` says
};

enum class Labels {
  none,
  classes,  ///< The class's position, from 0
  numbers,  ///< The label's own value, as in regression
};

/// What a problem is before it has seen any data.
struct Traits {
  std::string name = "formula";
  Labels labels = Labels::none;
  bool y_per_sample = false;  ///< Else all samples share one y.
  /// Whether several threads may call it at once, after `dimensions` has returned. Else all calls come from
  /// the thread that has called the solver, whatever --threads says.
  bool thread_safe = false;
};

struct DataInfo {
  Index columns = 0;         ///< The values in a row,
  std::vector<Index> shape;  ///< and their shape
  bool sparse = false;
  std::vector<std::string> classes;  ///< For `Labels::classes`
};

struct Dimensions {
  Index x = 0;
  Index y = 0;  ///< Of the shared y, or of one sample's
};

/// One layer of a network in x: its weights as `rows` × `columns`, row after row, and then a bias for each
/// row.
struct LayerShape {
  Index rows = 0;
  Index columns = 0;
  bool has_bias = true;
};

/// What x is made of.
struct Layout {
  /// From x's start on. With any, the solver treats x as a network: it gets a metric for each layer, momentum
  /// and averaging.
  std::vector<LayerShape> layers = {};
  Index undecayed = 0;  ///< The last entries of x, which --l2 spares
};

/// A problem's own option, for the command line and config.ini. Its default is the variable's first value.
struct Parameter {
  std::string name;
  std::variant<double*, Index*, std::string*> variable;
  std::string help;
};

/// Samples at a point. A y per sample comes as one after another, and so does every other vector in y.
struct Minibatch {
  std::span<const double> x;
  std::span<const double> y;
  std::span<const Sample> samples;
};

/// The worst entry of one block. Indices count from 0, within x or y.
struct Fault {
  /// "value", "gradient x", "gradient y", "H11", "H12", "H21", "H22", "symmetry" or "concavity"
  std::string block;
  Index row = 0;
  Index column = 0;
  std::string message;
};

namespace detail {
class Recordable;
}

/// f_i(x, y), strongly concave in y, with its derivatives. `Formula` makes one from f_i alone.
class [[gnu::visibility("default")]] Problem {
 public:
  virtual ~Problem() = default;

  virtual Traits traits() const = 0;
  virtual std::vector<Parameter> parameters() { return {}; }
  /// Called once the parameters are set, before anything below. It may throw to refuse the data.
  virtual Dimensions dimensions(const DataInfo& data) = 0;
  virtual FeasibleSet feasible_set() { return {}; }
  virtual Layout layout() { return {}; }
  /// Each gets zeros. A shared y starts at `Options::y0` instead.
  virtual void start_x(std::span<double> /*x*/) {}
  virtual void start_y(std::span<double> /*y*/, const Sample& /*sample*/) {}

  /// Each sample's f_i.
  virtual void values(const Minibatch& at, std::span<double> out) = 0;
  /// out_x += Σ ∇x f_i and out_y += Σ ∇y f_i. Returns Σ f_i.
  virtual double add_gradient(const Minibatch& at, std::span<double> out_x, std::span<double> out_y) = 0;
  /// out_x += Σ (H11 v + H12 u) and out_y += Σ (H21 v + H22 u).
  virtual void add_product(const Minibatch& at, std::span<const double> v, std::span<const double> u,
                           std::span<double> out_x, std::span<double> out_y) = 0;
  /// If true, those two may get empty spans, and can skip work: an empty v or u is 0, and an empty out_x or
  /// out_y isn't wanted.
  virtual bool skips_empty_spans() const { return false; }

  /// For `Formula` alone.
  virtual detail::Recordable* recordable() { return nullptr; }
};

}  // namespace cubimax
