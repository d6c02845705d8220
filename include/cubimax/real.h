#pragma once

// With it, a formula's plain `abs(t)` on a double never means that of int.
#include <math.h>  // NOLINT(modernize-deprecated-headers)

#include <cmath>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <numbers>
#include <vector>

namespace cubimax {
namespace detail {

/// The operations that led to a result. Node 0 is any constant, the inputs follow, and each step makes one
/// more. It is kept small, because long formulas run at the speed of the cache that holds it.
struct Tape {
  /// An operation's first derivatives in the nodes `a` and `b`.
  struct Step {
    std::uint32_t a;
    std::uint32_t b;
    double da;
    double db;
  };
  /// The second derivatives of a step that isn't linear.
  struct Bend {
    std::size_t step;
    double daa;
    double dab;
    double dbb;
  };

  std::size_t first = 0;  ///< The first step's node
  std::vector<Step> steps;
  std::vector<Bend> bends;
};

class FormulaTape;

}  // namespace detail

/// The T with which a formula is differentiated. Call its functions without `std::`.
class Real {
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
    tape_->bends.push_back({tape_->steps.size(), second * slope_ * slope_, 0, 0});
    return after({node_, 0, result.slope_, 0}, value);
  }

 private:
  friend class detail::FormulaTape;

  /// Of an operation that is linear in `a`.
  struct Partials {
    double da = 0;
    double db = 0;
    double dab = 0;
    double dbb = 0;
  };

  static Real of(const Real& a, const Real& b, double value, const Partials& d) {
    if (b.tape_ == nullptr) return a.then(value, d.da, 0);
    if (a.tape_ == nullptr) return b.then(value, d.db, d.dbb);
    if (d.dab != 0 || d.dbb != 0) {
      a.tape_->bends.push_back(
          {a.tape_->steps.size(), 0, d.dab * a.slope_ * b.slope_, d.dbb * b.slope_ * b.slope_});
    }
    return a.after({a.node_, b.node_, d.da * a.slope_, d.db * b.slope_}, value);
  }

  Real after(const detail::Tape::Step& step, double value) const {
    Real result(value);
    result.tape_ = tape_;
    result.node_ = static_cast<std::uint32_t>(tape_->first + tape_->steps.size());
    tape_->steps.push_back(step);
    return result;
  }

  double value_;
  double slope_ = 1;              ///< The derivative in its node
  detail::Tape* tape_ = nullptr;  ///< Null for a constant
  std::uint32_t node_ = 0;
};

}  // namespace cubimax
