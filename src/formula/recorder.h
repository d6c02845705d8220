#pragma once

#include <functional>

#include "cubimax/formula.h"
#include "formula/arena.h"
#include "formula/operation.h"

namespace cubimax::detail {

/// The operations of some samples, in the order in which they ran.
struct Log {
  struct Entry {
    const Operation* operation;
    std::size_t steps_before;  ///< In the whole log
    Node first;                ///< Its results
    Node size;
  };

  void clear();
  std::size_t bytes() const;

  std::vector<Tape::Step> steps;
  std::vector<Tape::Bend> bends;
  std::vector<Entry> entries;
  Arena arena;
};

/// Calls a formula on Reals, which write its operations to a log.
class Recorder final : private Tape {
 public:
  struct Outcome {
    double value;
    double slope;  ///< The value's derivative in its node
    Node node;
    Node nodes;  ///< One more than the results
  };

  Recorder() = default;
  Recorder(const Recorder&) = delete;
  Recorder& operator=(const Recorder&) = delete;

  /// The values must last as long as the logs. A `version` other than 0 names them, to save reading them
  /// again.
  void set_x(Vec<double> x, Index version);
  void set_y(Vec<double> y) { y_.set(*this, Side::y, y); }
  Outcome record(Recordable& formula, const Sample& sample, Log& log);

  // The rest is for the vector operations that the formula calls.

  /// Null if all entries are constants.
  static Recorder* of(const Argument& a) {
    for (Index j = 0; a.reals != nullptr && j < a.size; ++j) {
      if (a.reals[j].tape_ != nullptr) return static_cast<Recorder*>(a.reals[j].tape_);
    }
    return nullptr;
  }

  Arena& arena() { return log_->arena; }

  Operand operand(const Argument& a) {
    if (a.reals == nullptr) return {lasting(a.numbers, a.size, sample_->features)};
    for (const Inputs* inputs : {&x_, &y_}) {
      if (holds<Real>(inputs->reals, a.reals))
        return {inputs->values + (a.reals - inputs->reals.data()), a.reals->node_};
    }
    return gather(a);
  }
  const std::int32_t* columns(const Sample& sample) {
    return lasting(sample.columns.data(), std::ssize(sample.columns), sample_->columns);
  }

  /// Logs an operation with so many results, and returns the first one's node.
  template <class Kind>
  Node add(const Kind& operation, Index size) {
    const auto first = static_cast<Node>(next);
    log_->entries.emplace_back() = {arena().copy(&operation, 1), steps.size(), first,
                                    static_cast<Node>(size)};
    next += size;
    return first;
  }
  Real real(double value, Node node) { return {value, this, node}; }

 private:
  struct Inputs {
    void set(Recorder& recorder, Side side, Vec<double> all);

    std::vector<Real> reals;
    const double* values = nullptr;
  };

  template <class T>
  static bool holds(Vec<T> all, const T* entry) {
    return !std::less<>()(entry, all.data()) && std::less<>()(entry, all.data() + all.size());
  }
  /// Constants other than the sample's own may be gone before a sweep.
  template <class T>
  const T* lasting(const T* values, Index size, Vec<T> of_sample) {
    return holds(of_sample, values) ? values : arena().copy(values, size);
  }
  Operand gather(const Argument& a);

  Inputs x_;
  Inputs y_;
  Index x_version_ = 0;
  const Sample* sample_ = nullptr;
  Log* log_ = nullptr;
};

}  // namespace cubimax::detail
