#pragma once

// It puts the overloads for double in the global namespace, so that a formula's plain `abs(t)` never means
// int's.
#include <math.h>  // NOLINT(modernize-deprecated-headers)

#include <cmath>
#include <compare>
#include <cstddef>
#include <numbers>
#include <vector>

namespace cubimax {
namespace detail {

/// One operation on the steps `a` and `b`, with its first and second derivatives in them. Step 0 is any
/// constant.
struct TapeStep {
  std::size_t a = 0;
  std::size_t b = 0;
  double da = 0;
  double db = 0;
  double daa = 0;
  double dab = 0;
  double dbb = 0;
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
    return of(*this, {}, value, {.da = first, .daa = second});
  }

 private:
  friend class detail::FormulaTape;

  static Real of(const Real& a, const Real& b, double value, detail::TapeStep step) {
    Real result(value);
    result.tape_ = a.tape_ != nullptr ? a.tape_ : b.tape_;
    if (result.tape_ == nullptr) return result;
    step.a = a.step_;
    step.b = b.step_;
    result.step_ = result.tape_->size();
    result.tape_->push_back(step);
    return result;
  }

  double value_;
  std::vector<detail::TapeStep>* tape_ = nullptr;  ///< Null for a constant
  std::size_t step_ = 0;
};

}  // namespace cubimax
