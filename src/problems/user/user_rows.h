#pragma once

#include "base/error.h"
#include "cubimax/problem.h"
#include "formula/record.h"
#include "problems/user/batched_problem.h"

namespace cubimax {

/// Calls the user's code, and makes whatever it throws an Error that starts with `place`.
void call_user(const std::string& place, const std::function<void()>& call,
               ExitStatus status = ExitStatus::other);

/// A user's Problem on a few rows of a shard. An exception or a result that isn't finite becomes an Error
/// that names the sample.
class UserRows {
 public:
  UserRows(Problem& problem, const Shard& shard, const Dimensions& dimensions);
  /// Other rows for the same thread, which share the scratch memory of these.
  UserRows sibling() const;
  /// What is worth keeping of a loaded sample from one product to the next, or 0.
  Index kept_bytes_per_sample() const;

  const Dimensions& dimensions() const { return dimensions_; }
  /// The calls below refer to these rows.
  void load(Rows rows);
  std::span<const Sample> samples() const { return samples_; }
  /// Each sample's own y.
  Vector start_y();

  Range all() const { return {0, std::ssize(samples_)}; }

  using In = std::span<const double>;
  using Out = std::span<double>;
  /// The calls below are at this point, which must not change meanwhile. A `version` other than 0 names x.
  void move_to(In x, In y, Index version = 0);
  /// If the point is `tentative`, a value may be anything.
  void values(Out out, bool tentative = false);
  // Vectors in y cover all loaded samples, of which these work on `some`. An empty v or u is 0, and an empty
  // sum isn't wanted.
  double add_gradient(Range some, Out out_x, Out out_y);
  void add_product(Range some, In v, In u, Out out_x, Out out_y);

 private:
  /// Calls `attempt(samples)`, which returns whether its results are finite. If not, it searches for the
  /// sample.
  template <class Attempt>
  void guard(Range some, const char* what, Attempt attempt);
  Minibatch at(Range samples) const;
  /// The span, unless it is empty and the problem needs a whole one: then that many entries of `spare`.
  template <class T>
  std::span<T> whole(std::span<T> given, std::size_t size, std::vector<double>& spare) const;
  /// Their part of a vector in y.
  template <class T>
  std::span<T> part(std::span<T> all, Range samples) const {
    return own_y_ && !all.empty() ? all.subspan(samples.begin * dimensions_.y, samples.size() * dimensions_.y)
                                  : all;
  }

  Problem& problem_;
  const Shard& shard_;
  Dimensions dimensions_;
  bool own_y_;
  std::vector<double> features_;  ///< Of rows that the shard doesn't hold as the problem reads them
  std::vector<Sample> samples_;
  In x_;
  In y_;

  BatchedProblem* batched_;
  std::vector<Index> rows_;  ///< For that, if there is one
  detail::Recordable* formula_;
  std::unique_ptr<detail::Record> record_;  ///< Of that, if there is one
  // For a problem that takes no empty spans. Nothing reads the sums.
  std::vector<double> zero_x_;
  std::vector<double> zero_y_;
  std::vector<double> unwanted_x_;
  std::vector<double> unwanted_y_;
};

}  // namespace cubimax
