#pragma once

// With it, a formula's plain `abs(t)` on a double never means that of int.
#include <math.h>  // NOLINT(modernize-deprecated-headers)

#include <cmath>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <numbers>
#include <span>
#include <vector>

namespace cubimax {
namespace detail {

/// Names a number that depends on x or y: an entry of theirs, or the result of an operation. 0 is any
/// constant.
using Node = std::uint32_t;

/// The scalar operations of a formula. It is kept small, because long formulas run at the speed of the cache
/// that holds it.
struct Tape {
  /// An operation's first derivatives in the nodes `a` and `b`.
  struct Step {
    Node a;
    Node b;
    double da;
    double db;
  };
  /// The second derivatives of a step that isn't linear.
  struct Bend {
    Node result;
    Node a;
    Node b;
    double daa;
    double dab;
    double dbb;
  };

  std::size_t next = 1;  ///< The next result's node
  std::vector<Step> steps;
  std::vector<Bend> bends;
};

class Recorder;

}  // namespace detail

/// The T with which a formula is differentiated. Call its functions without `std::`.
class [[gnu::visibility("default")]] Real {
 public:
  Real(double value = 0) : value_(value) {}  // NOLINT(google-explicit-constructor)
  double value() const { return value_; }

  friend bool operator==(const Real& a, const Real& b) { return a.value_ == b.value_; }
  friend std::partial_ordering operator<=>(const Real& a, const Real& b) { return a.value_ <=> b.value_; }

  friend Real operator+(const Real& a) { return a; }
  friend Real operator-(const Real& a) { return a.then(-a.value_, -1, 0); }
  friend Real operator+(const Real& a, const Real& b) {
    return of(a, b, a.value_ + b.value_, {.da = 1, .db = 1});
  }
  friend Real operator-(const Real& a, const Real& b) {
    return of(a, b, a.value_ - b.value_, {.da = 1, .db = -1});
  }
  friend Real operator*(const Real& a, const Real& b) {
    return of(a, b, a.value_ * b.value_, {.da = b.value_, .db = a.value_, .dab = 1});
  }
  friend Real operator/(const Real& a, const Real& b) {
    const double ratio = a.value_ / b.value_;
    const double inverse = 1 / b.value_;
    return of(a, b, ratio,
              {.da = inverse,
               .db = -ratio * inverse,
               .dab = -inverse * inverse,
               .dbb = 2 * ratio * inverse * inverse});
  }
  Real& operator+=(const Real& b) { return *this = *this + b; }
  Real& operator-=(const Real& b) { return *this = *this - b; }
  Real& operator*=(const Real& b) { return *this = *this * b; }
  Real& operator/=(const Real& b) { return *this = *this / b; }

  friend Real abs(const Real& a) { return a.value_ < 0 ? -a : a; }
  friend Real fmax(const Real& a, const Real& b) { return a < b ? b : a; }
  friend Real fmin(const Real& a, const Real& b) { return b < a ? b : a; }
  friend Real exp(const Real& a) {
    const double e = std::exp(a.value_);
    return a.then(e, e, e);
  }
  friend Real expm1(const Real& a) {
    const double e = std::exp(a.value_);
    return a.then(std::expm1(a.value_), e, e);
  }
  friend Real log(const Real& a) {
    return a.then(std::log(a.value_), 1 / a.value_, -1 / (a.value_ * a.value_));
  }
  friend Real log1p(const Real& a) {
    const double slope = 1 / (1 + a.value_);
    return a.then(std::log1p(a.value_), slope, -slope * slope);
  }
  friend Real sqrt(const Real& a) {
    const double root = std::sqrt(a.value_);
    return a.then(root, 0.5 / root, -0.25 / (root * a.value_));
  }
  friend Real pow(const Real& a, const Real& b) {
    if (b.tape_ != nullptr) return exp(b * log(a));
    const double p = b.value_;
    const auto term = [&](double factor, double power) {
      return factor == 0 ? 0 : factor * std::pow(a.value_, power);
    };
    return a.then(std::pow(a.value_, p), term(p, p - 1), term(p * (p - 1), p - 2));
  }
  friend Real sin(const Real& a) {
    return a.then(std::sin(a.value_), std::cos(a.value_), -std::sin(a.value_));
  }
  friend Real cos(const Real& a) {
    return a.then(std::cos(a.value_), -std::sin(a.value_), -std::cos(a.value_));
  }
  friend Real tan(const Real& a) {
    const double t = std::tan(a.value_);
    return a.then(t, 1 + t * t, 2 * t * (1 + t * t));
  }
  friend Real atan(const Real& a) {
    const double slope = 1 / (1 + a.value_ * a.value_);
    return a.then(std::atan(a.value_), slope, -2 * a.value_ * slope * slope);
  }
  friend Real sinh(const Real& a) {
    return a.then(std::sinh(a.value_), std::cosh(a.value_), std::sinh(a.value_));
  }
  friend Real cosh(const Real& a) {
    return a.then(std::cosh(a.value_), std::sinh(a.value_), std::cosh(a.value_));
  }
  friend Real tanh(const Real& a) {
    const double t = std::tanh(a.value_);
    return a.then(t, 1 - t * t, -2 * t * (1 - t * t));
  }
  friend Real erf(const Real& a) {
    const double slope = 2 * std::numbers::inv_sqrtpi * std::exp(-a.value_ * a.value_);
    return a.then(std::erf(a.value_), slope, -2 * a.value_ * slope);
  }

  /// g(this), for a function g of your own with this value and these two derivatives here.
  Real then(double value, double first, double second) const {
    Real result = *this;
    result.value_ = value;
    result.slope_ *= first;
    if (tape_ == nullptr || second == 0) return result;  // A multiple of a node needs no step.
    const detail::Node node = step(0, result.slope_, 0);
    tape_->bends.emplace_back() = {node, node_, 0, second * slope_ * slope_, 0, 0};
    return {value, tape_, node};
  }

 private:
  friend class detail::Recorder;

  /// Of an operation that is linear in `a`.
  struct Partials {
    double da = 0;
    double db = 0;
    double dab = 0;
    double dbb = 0;
  };

  Real(double value, detail::Tape* tape, detail::Node node) : value_(value), tape_(tape), node_(node) {}

  static Real of(const Real& a, const Real& b, double value, const Partials& d) {
    if (b.tape_ == nullptr) return a.then(value, d.da, 0);
    if (a.tape_ == nullptr) return b.then(value, d.db, d.dbb);
    const detail::Node node = a.step(b.node_, d.da * a.slope_, d.db * b.slope_);
    if (d.dab != 0 || d.dbb != 0) {
      const double dab = d.dab * a.slope_ * b.slope_;
      a.tape_->bends.emplace_back() = {node, a.node_, b.node_, 0, dab, d.dbb * b.slope_ * b.slope_};
    }
    return {value, a.tape_, node};
  }

  /// Records an operation on this and `other`. It writes in place, where `push_back` would go by the stack.
  detail::Node step(detail::Node other, double derivative, double other_derivative) const {
    tape_->steps.emplace_back() = {node_, other, derivative, other_derivative};
    return static_cast<detail::Node>(tape_->next++);
  }

  double value_;
  double slope_ = 1;              ///< The derivative in its node
  detail::Tape* tape_ = nullptr;  ///< Null for a constant
  detail::Node node_ = 0;
};

/// How a formula gets x and y.
template <class T>
using Vec = std::span<const T>;

}  // namespace cubimax
