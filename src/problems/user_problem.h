#pragma once

#include "base/error.h"
#include "cubimax/problem.h"
#include "io/shard.h"
#include "problems/shared_problem.h"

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

  /// If the point is `tentative`, a value may be anything.
  void values(const Vector& x, std::span<const double> y, std::span<double> out, bool tentative = false);
  double add_gradient(const Vector& x, std::span<const double> y, std::span<double> out_x,
                      std::span<double> out_y);
  void add_product(const Vector& x, std::span<const double> y, std::span<const double> v,
                   std::span<const double> u, std::span<double> out_x, std::span<double> out_y);

 private:
  /// Calls `attempt(samples)`, which returns whether its results are finite. If not, it searches for the
  /// sample.
  template <class Attempt>
  void guard(const char* what, Attempt attempt);
  Minibatch at(const Vector& x, std::span<const double> y, Range samples) const;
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

/// A user's Problem with a shared y.
class UserSharedProblem final : public SharedProblem {
 public:
  explicit UserSharedProblem(UserRows& rows) : rows_(rows) {}

  Index x_size() const override { return rows_.dimensions().x; }
  Index y_size() const override { return rows_.dimensions().y; }
  double value(const Vector& x, const Vector& y, Rows rows) const override;
  void values(const Vector& x, const Vector& y, Rows rows, std::span<double> out) const override;
  double add_gradient(const Vector& x, const Vector& y, Rows rows, Vector& sum) const override;
  void add_hessian_product(const Vector& x, const Vector& y, Rows rows, const Vector& direction,
                           Vector& sum) const override;
  Index least_group() const override { return 4; }

 private:
  /// Loads a few of the rows at a time, and calls `visit` with their positions.
  template <class Visit>
  void for_each_load(Rows rows, Visit visit) const;

  UserRows& rows_;
};

}  // namespace cubimax
