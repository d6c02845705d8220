// The suite's problems, as a user would write them. envelopes.py has each one's data and envelope.
#pragma once

#include <cubimax/cubimax.h>

#include <iterator>
#include <sstream>

namespace suite {

using cubimax::DataInfo;
using cubimax::Dimensions;
using cubimax::Index;
using cubimax::Parameter;
using cubimax::Sample;
using cubimax::Vec;

/// With rows whose second moment has an eigenvalue below 1, x = 0 is a saddle.
struct Saddle {
  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& row) const {
    const T squares = cubimax::squared_norm(x);
    return y[0] * (cubimax::dot(x, row) - y[0] / 2) + squares * (squares / 4 - 0.5);
  }
  static Dimensions dimensions(const DataInfo& data) { return {data.columns, 1}; }
};

/// It is finite only for |y| < ½, and doesn't say so.
struct Entropy {
  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& row) const {
    const T q = 0.5 + y[0];
    return x[0] * x[0] + q * (row.features[0] + x[0]) - q * log(q) - (1 - q) * log(1 - q);
  }
  static Dimensions dimensions(const DataInfo& /*data*/) { return {1, 1}; }
};

/// The projected Bellman error. A row has the features of a state and of the next, and its label is the
/// reward.
struct Policy {
  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& row) const {
    const Vec<double> now = row.features.first(x.size());
    const T test = cubimax::dot(y, now);
    const T error = row.label + 0.95 * cubimax::dot(x, row.features.last(x.size())) - cubimax::dot(x, now);
    return test * (error - test / 2);
  }
  static Dimensions dimensions(const DataInfo& data) { return {data.columns / 2, data.columns / 2}; }
};

/// Logistic regression against an adversary who weighs each row by its y. x is the weights, the bias, and the
/// multiplier h that keeps the mean weight at 1.
struct Reweighted {
  double penalty = 1;

  template <class T>
  static T gain(Vec<T> x, Vec<T> y, const Sample& row) {
    const T loss = cubimax::softplus((1 - 2 * row.label) * (cubimax::dot(x, row) + x[x.size() - 2]));
    return x.back() + y[0] * (loss - x.back());
  }
  static Dimensions dimensions(const DataInfo& data) { return {data.columns + 2, 1}; }
  static cubimax::Layout layout() { return {.undecayed = 1}; }
  static void start_y(std::span<double> y, const Sample& /*row*/) { y[0] = 1; }
};

struct Kl : Reweighted {
  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& row) const {
    return gain(x, y, row) - penalty * (y[0] * (log(y[0]) - 1) + 1);
  }
  std::vector<Parameter> parameters() { return {{"price", &penalty, "Of the divergence"}}; }
};

struct ChiSquared : Reweighted {
  double cap = 1e300;

  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& row) const {
    return gain(x, y, row) - penalty / 2 * (y[0] - 1) * (y[0] - 1);
  }
  cubimax::FeasibleSet feasible_set() const { return cubimax::Box{{0}, {cap}}; }
  std::vector<Parameter> parameters() {
    return {{"price", &penalty, "Of the divergence"}, {"most", &cap, "The largest weight"}};
  }
};

/// The same with a weight for each group. A label is twice the group, plus the class.
struct Groups {
  double penalty = 1;
  std::string text = "1";
  std::vector<double> shares = {};

  template <class T>
  T operator()(Vec<T> x, Vec<T> q, const Sample& row) const {
    const auto label = static_cast<std::size_t>(row.label);
    const T loss = cubimax::softplus((label % 2 == 0 ? 1 : -1) * (cubimax::dot(x, row) + x.back()));
    const T divergence = cubimax::dot(q, cubimax::each_log(q)) + std::log(std::ssize(q));
    return q[label / 2] / shares[label / 2] * loss - penalty * divergence;
  }
  Dimensions dimensions(const DataInfo& data) {
    std::istringstream words(text);
    shares.assign(std::istream_iterator<double>(words), {});
    return {data.columns + 1, std::ssize(shares)};
  }
  static cubimax::FeasibleSet feasible_set() { return cubimax::Simplex{}; }
  std::vector<Parameter> parameters() {
    return {{"price", &penalty, "Of the divergence"}, {"shares", &text, "Each group's share of the rows"}};
  }
};

/// A generator G z + m against a critic uᵀA u + bᵀu. A row is a real point, and then the noise z. The start
/// G = 0 leads to a saddle.
struct Gan {
  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& row) const {
    const std::size_t n = row.features.size() / 2;
    const auto critic = [&](const auto& u) {
      return cubimax::dot(cubimax::affine(y.first(n * n), u, y.last(n)), u);
    };
    const std::vector<T> fake = cubimax::affine(x.first(n * n), row.features.last(n), x.last(n));
    return critic(row.features.first(n)) - critic(fake) - cubimax::squared_norm(y) / 2;
  }
  static Dimensions dimensions(const DataInfo& data) {
    const Index n = data.columns / 2;
    return {n * (n + 1), n * (n + 1)};
  }
};

/// Instrumental variables by the method of moments. A row has the regressors, and twice as many instruments.
struct Instruments {
  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& row) const {
    const T test = cubimax::dot(y, row.features.last(y.size()));
    return test * (row.label - cubimax::softplus(cubimax::dot(x, row.features.first(x.size()))) - test / 2);
  }
  static Dimensions dimensions(const DataInfo& data) { return {data.columns / 3, 2 * data.columns / 3}; }
};

/// Domain-adversarial training: a linear code, from which the head tells the class, and from which a critic
/// should not tell the domain. A row ends with its domain, ±1.
struct Domains {
  static constexpr Index kCode = 3;

  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& row) const {
    const Vec<double> features = row.features.first(row.features.size() - 1);
    const std::vector<T> code = cubimax::matrix_times(x.first(x.size() - kCode), features, kCode);
    const T miss = cubimax::dot(y, code) - row.features.back();
    return cubimax::softplus((1 - 2 * row.label) * cubimax::dot(x.last(kCode), code)) -
           (miss * miss + cubimax::squared_norm(y)) / 2;
  }
  static Dimensions dimensions(const DataInfo& data) { return {kCode * data.columns, kCode}; }
};

/// Least squares on rows that an adversary shifts. It has a maximum only while ‖x‖² is below the price.
struct Shifted {
  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& row) const {
    const T residual = cubimax::dot(x, row) + cubimax::dot(x, y) - row.label;
    return residual * residual - 4 * cubimax::squared_norm(y);
  }
  static Dimensions dimensions(const DataInfo& data) { return {data.columns, data.columns}; }
};

/// Huber's loss on the length of a residual. A row ends with its three targets.
struct Huber {
  static constexpr Index kTargets = 3;

  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& row) const {
    const std::vector<T> fit = cubimax::matrix_times(x, row.features.first(x.size() / kTargets), kTargets);
    return cubimax::dot(y, fit) - cubimax::dot(y, row.features.last(kTargets)) - cubimax::squared_norm(y) / 2;
  }
  static Dimensions dimensions(const DataInfo& data) {
    return {kTargets * (data.columns - kTargets), kTargets};
  }
  static cubimax::FeasibleSet feasible_set() { return cubimax::Ball{1}; }
};

/// The sparsemax loss of a linear classifier.
struct Sparsemax {
  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& row) const {
    const std::vector<T> scores = cubimax::matrix_times(x, row, std::ssize(y));
    return cubimax::dot(y, scores) - scores[static_cast<std::size_t>(row.label)] +
           (1 - cubimax::squared_norm(y)) / 2;
  }
  static Dimensions dimensions(const DataInfo& data) {
    return {std::ssize(data.classes) * data.columns, std::ssize(data.classes)};
  }
  static cubimax::FeasibleSet feasible_set() { return cubimax::Simplex{}; }
};

/// Phase retrieval, from the local maximum x = 0.
struct Phase {
  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& row) const {
    const T amplitude = cubimax::dot(x, row);
    return y[0] * (amplitude * amplitude - row.label - y[0] / 2);
  }
  static Dimensions dimensions(const DataInfo& data) { return {data.columns, 1}; }
};

/// Logistic regression whose score should have a covariance of at most 0.02 with each of the first five
/// columns. y holds the multipliers.
struct Fair {
  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& row) const {
    const T score = cubimax::dot(x, row);
    return cubimax::softplus((1 - 2 * row.label) * score) +
           score * cubimax::dot(y, row.features.first(y.size())) - 0.02 * cubimax::sum(y) -
           0.05 * cubimax::squared_norm(y);
  }
  static Dimensions dimensions(const DataInfo& data) { return {data.columns, 5}; }
  static cubimax::FeasibleSet feasible_set() { return cubimax::Box{.low = {0}}; }
};

}  // namespace suite
