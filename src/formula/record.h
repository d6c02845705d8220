#pragma once

#include "base/index.h"
#include "formula/recorder.h"

namespace cubimax::detail {

/// A formula's operations on a minibatch, and the sweeps over them that give its derivatives. A sample is
/// recorded when a sweep first needs it. If all of them fit, later sweeps at that point don't call the
/// formula.
class Record {
 public:
  using In = std::span<const double>;
  using Out = std::span<double>;

  Record();
  /// Another one for the same thread. The two share their scratch memory, and their Reals for x.
  std::unique_ptr<Record> sibling() const;

  /// All that `at` refers to must stay as it is during the sweeps. A `version` other than 0 names its x.
  void move_to(Recordable& formula, const Minibatch& at, bool y_per_sample, Index version = 0);
  Range all() const { return {0, std::ssize(at_.samples)}; }

  // As Problem has them, on some of the samples. Vectors in y cover all. Any of the spans may be empty.
  double add_gradient(Range samples, Out out_x, Out out_y);
  void add_product(Range samples, In v, In u, Out out_x, Out out_y);

  /// What the last samples took, on average. It is 0 if there were none, or if they were too large to keep.
  Index bytes_per_sample() const;

 private:
  struct Workspace;
  /// A sample's part of the log.
  struct Part {
    Recorder::Outcome outcome;
    Range steps;
    Range bends;
    Range entries;
    double* adjoints;  ///< ∂f/∂result
    bool has_adjoints;
  };

  explicit Record(std::shared_ptr<Workspace> workspace) : workspace_(std::move(workspace)) {}

  template <class Visit>
  void for_each_part(Range samples, Visit visit);
  void record(Index sample);
  void forget(Index next);
  template <class T>
  T* y_of(std::span<T> all, Index sample) const {
    return all.empty() ? nullptr : all.data() + sample * y_stride_;
  }

  void sweep_forward(const Part& part, const Tangents& tangents, double* results) const;
  void add_bends(const Part& part, const Tangents& tangents, Sink& sink) const;
  void sweep_back(const Part& part, Sink& sink) const;
  void find_adjoints(Part& part, Sink& sink) const;

  std::shared_ptr<Workspace> workspace_;
  Recordable* formula_ = nullptr;
  Minibatch at_;
  Index version_ = 0;
  Index y_size_ = 0;
  Index y_stride_ = 0;  ///< 0 if y is shared

  Log log_;
  Index first_ = 0;  ///< The first part's sample
  std::vector<Part> parts_;
  bool spoilt_ = false;  ///< The formula threw.
};

}  // namespace cubimax::detail
