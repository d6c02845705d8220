#pragma once

#include "base/error.h"
#include "cubimax/problem.h"
#include "io/shard.h"
#include "oracle/oracle.h"

namespace cubimax {

/// Calls the user's code, and makes whatever it throws an Error that starts with `place`.
void call_user(const std::string& place, const std::function<void()>& call,
               ExitStatus status = ExitStatus::other);

/// A user's Problem on a few rows of a shard. An exception or a result that isn't finite becomes an Error
/// that names the sample.
class UserRows {
 public:
  UserRows(Problem& problem, const Shard& shard, const Dimensions& dimensions);

  const Dimensions& dimensions() const { return dimensions_; }
  /// The calls below refer to these rows.
  void load(Rows rows);
  std::span<const Sample> samples() const { return samples_; }
  /// Each sample's own y.
  Vector start_y();

  Range all() const { return {0, std::ssize(samples_)}; }

  // Vectors in y cover all loaded samples, of which these work on `some`.
  using In = std::span<const double>;
  using Out = std::span<double>;
  /// If the point is `tentative`, a value may be anything.
  void values(In x, In y, Out out, bool tentative = false);
  double add_gradient(Range some, In x, In y, Out out_x, Out out_y);
  void add_product(Range some, In x, In y, In v, In u, Out out_x, Out out_y);

 private:
  /// Calls `attempt(samples)`, which returns whether its results are finite. If not, it searches for the
  /// sample.
  template <class Attempt>
  void guard(Range some, const char* what, Attempt attempt);
  Minibatch at(In x, In y, Range samples) const;
  /// Their part of a vector in y.
  template <class T>
  std::span<T> part(std::span<T> all, Range samples) const {
    return own_y_ ? all.subspan(samples.begin * dimensions_.y, samples.size() * dimensions_.y) : all;
  }

  Problem& problem_;
  const Shard& shard_;
  Dimensions dimensions_;
  bool own_y_;
  std::vector<double> features_;
  std::vector<Sample> samples_;
};

}  // namespace cubimax
