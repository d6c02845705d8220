#pragma once

#include <concepts>
#include <type_traits>

#include "cubimax/problem.h"
#include "cubimax/real.h"

namespace cubimax {
namespace detail {

/// A span, a std::vector or an array, of double or of Real.
template <class A>
concept Dense = std::convertible_to<const A&, Vec<double>> || std::convertible_to<const A&, Vec<Real>>;
template <class A>
concept DenseOrSample = Dense<A> || std::same_as<A, Sample>;

/// Real if any of them holds one, and else double.
template <class... A>
using Number =
    std::conditional_t<((std::same_as<A, Real> || std::convertible_to<const A&, Vec<Real>>) || ...), Real,
                       double>;

/// Any of those, as the library reads it.
struct Argument {
  Argument() = default;
  explicit Argument(Vec<double> all) : size(std::ssize(all)), numbers(all.data()) {}
  explicit Argument(Vec<Real> all) : size(std::ssize(all)), reals(all.data()) {}
  explicit Argument(const Sample& row)
      : size(std::ssize(row.features)), numbers(row.features.data()), sample(&row) {}

  Index size = 0;
  const double* numbers = nullptr;
  const Real* reals = nullptr;
  const Sample* sample = nullptr;
};

enum class Elementwise { exp, log, tanh, sigmoid, softplus, relu };

/// The library has these for double and for Real.
template <class T>
struct [[gnu::visibility("default")]] Vectors {
  static T dot(const Argument& a, const Argument& b);
  static T sum(const Argument& a);
  static T squared_distance(const Argument& a, const Argument& b);
  static T log_sum_exp(const Argument& a);
  static std::vector<T> softmax(const Argument& a);
  static std::vector<T> affine(const Argument& matrix, const Argument& a, Index rows, const Argument* bias);
  static std::vector<T> add(const Argument& a, double sign, const Argument& b);
  static std::vector<T> multiply(const Argument& a, const Argument& b);
  static std::vector<T> scale(const T& factor, const Argument& a);
  static std::vector<T> each(Elementwise function, const Argument& a);
};

template <Dense A>
std::vector<Number<A>> each(Elementwise function, const A& a) {
  return Vectors<Number<A>>::each(function, Argument(a));
}

/// Operations for formulas. Each is one entry of the record, and runs as SIMD code. A result holds Real if
/// any argument does. Sizes that don't fit throw std::invalid_argument.
namespace operations {

/// Σ a_j b_j. A Sample may be sparse, and may have fewer columns than the other has entries.
template <Dense A, DenseOrSample B>
Number<A, B> dot(const A& a, const B& b) {
  return Vectors<Number<A, B>>::dot(Argument(a), Argument(b));
}
template <Dense B>
Number<B> dot(const Sample& a, const B& b) {
  return Vectors<Number<B>>::dot(Argument(b), Argument(a));
}

template <Dense A>
Number<A> sum(const A& a) {
  return Vectors<Number<A>>::sum(Argument(a));
}

template <Dense A>
Number<A> squared_norm(const A& a) {
  return Vectors<Number<A>>::dot(Argument(a), Argument(a));
}

template <Dense A, Dense B>
Number<A, B> squared_distance(const A& a, const B& b) {
  return Vectors<Number<A, B>>::squared_distance(Argument(a), Argument(b));
}

/// log Σ exp(a_j), without overflow.
template <Dense A>
Number<A> log_sum_exp(const A& a) {
  return Vectors<Number<A>>::log_sum_exp(Argument(a));
}

/// exp(a_j) / Σ exp(a_k), without overflow.
template <Dense A>
std::vector<Number<A>> softmax(const A& a) {
  return Vectors<Number<A>>::softmax(Argument(a));
}

/// M a, for a matrix of so many `rows`, stored row after row.
template <Dense M, DenseOrSample A>
std::vector<Number<M, A>> matrix_times(const M& matrix, const A& a, Index rows) {
  return Vectors<Number<M, A>>::affine(Argument(matrix), Argument(a), rows, nullptr);
}

/// M a + bias, for a matrix with a row for each entry of the bias.
template <Dense M, DenseOrSample A, Dense B>
std::vector<Number<M, A, B>> affine(const M& matrix, const A& a, const B& bias) {
  const Argument offsets(bias);
  return Vectors<Number<M, A, B>>::affine(Argument(matrix), Argument(a), offsets.size, &offsets);
}

template <Dense A, Dense B>
std::vector<Number<A, B>> add(const A& a, const B& b) {
  return Vectors<Number<A, B>>::add(Argument(a), 1, Argument(b));
}

template <Dense A, Dense B>
std::vector<Number<A, B>> subtract(const A& a, const B& b) {
  return Vectors<Number<A, B>>::add(Argument(a), -1, Argument(b));
}

/// a_j b_j for each j.
template <Dense A, Dense B>
std::vector<Number<A, B>> multiply(const A& a, const B& b) {
  return Vectors<Number<A, B>>::multiply(Argument(a), Argument(b));
}

template <std::convertible_to<Real> S, Dense A>
std::vector<Number<S, A>> scale(const S& factor, const A& a) {
  return Vectors<Number<S, A>>::scale(factor, Argument(a));
}

// A function of each entry.
auto each_exp(const Dense auto& a) { return detail::each(Elementwise::exp, a); }
auto each_log(const Dense auto& a) { return detail::each(Elementwise::log, a); }
auto each_tanh(const Dense auto& a) { return detail::each(Elementwise::tanh, a); }
auto each_sigmoid(const Dense auto& a) { return detail::each(Elementwise::sigmoid, a); }
auto each_softplus(const Dense auto& a) { return detail::each(Elementwise::softplus, a); }
auto each_relu(const Dense auto& a) { return detail::each(Elementwise::relu, a); }

/// 1 / (1 + exp(−a)) of one number, without overflow.
inline double sigmoid(double a) {
  const double e = std::exp(-std::abs(a));
  return (a < 0 ? e : 1) / (1 + e);
}
inline Real sigmoid(const Real& a) {
  const double e = std::exp(-std::abs(a.value()));
  const double upper = 1 / (1 + e);
  const double lower = e * upper;
  const double slope = lower * upper;
  return a.then(a < 0 ? lower : upper, slope, slope * (a < 0 ? upper - lower : lower - upper));
}

/// log(1 + exp(a)) of one number, without overflow.
inline double softplus(double a) { return (a > 0 ? a : 0) + std::log1p(std::exp(-std::abs(a))); }
inline Real softplus(const Real& a) {
  const double e = std::exp(-std::abs(a.value()));
  const double upper = 1 / (1 + e);
  return a.then((a > 0 ? a.value() : 0) + std::log1p(e), a < 0 ? e * upper : upper, e * upper * upper);
}

}  // namespace operations
}  // namespace detail

// Argument-dependent lookup ignores a using-directive, so a program's own `dot` or `sum` of Reals meets no
// rival.
using namespace detail::operations;

}  // namespace cubimax
