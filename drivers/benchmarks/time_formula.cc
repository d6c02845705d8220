// The processor time of a formula and of its automatic derivatives, in scalar loops and in vector operations.
#include <algorithm>
#include <array>
#include <cstdio>
#include <ctime>
#include <random>

#include "cubimax/formula.h"

namespace {

using cubimax::Index;
using cubimax::Sample;
using cubimax::Vec;

enum class Style { loops, vectors };

/// Logistic regression against a reweighting y of each row, at a Kullback-Leibler penalty. x is (w, b, h).
template <Style Written>
struct Reweighted {
  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& sample) const {
    T score = x[x.size() - 2];
    if constexpr (Written == Style::vectors) {
      score += cubimax::dot(x, sample);
    } else {
      for (std::size_t k = 0; k < sample.features.size(); ++k)
        score += x[sample.columns.empty() ? k : sample.columns[k]] * sample.features[k];
    }
    const T loss = log1p(exp((1 - 2 * sample.label) * score));
    return x.back() + y[0] * (loss - x.back()) - (y[0] * log(y[0]) - y[0] + 1);
  }
  static cubimax::Dimensions dimensions(const cubimax::DataInfo& data) { return {data.columns + 2, 1}; }
};

/// A network with 32 softplus units and two classes, against an adversary that moves each row to y.
template <Style Written>
struct Network {
  static constexpr Index kUnits = 32;

  template <class T>
  static std::vector<T> layer(Vec<T> weights, Vec<T> in, std::size_t units) {
    const Vec<T> bias = weights.subspan(units * in.size(), units);
    if constexpr (Written == Style::vectors)
      return cubimax::affine(weights.first(units * in.size()), in, bias);
    std::vector<T> out(bias.begin(), bias.end());
    for (std::size_t i = 0; i < units; ++i) {
      for (std::size_t j = 0; j < in.size(); ++j) out[i] += weights[i * in.size() + j] * in[j];
    }
    return out;
  }

  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& sample) const {
    std::vector<T> units = layer(x, y, kUnits);
    T distance = 0;
    if constexpr (Written == Style::vectors) {
      units = cubimax::each_softplus(units);
      distance = cubimax::squared_distance(y, sample.features);
    } else {
      for (T& unit : units) unit = log1p(exp(unit));
      for (std::size_t j = 0; j < y.size(); ++j)
        distance += (y[j] - sample.features[j]) * (y[j] - sample.features[j]);
    }
    const std::vector<T> scores = layer<T>(x.last(2 * (kUnits + 1)), units, 2);
    const T total =
        Written == Style::vectors ? cubimax::log_sum_exp(scores) : log(exp(scores[0]) + exp(scores[1]));
    return total - scores[static_cast<std::size_t>(sample.label)] - 2 * distance;
  }
  static cubimax::Dimensions dimensions(const cubimax::DataInfo& data) {
    return {kUnits * (data.columns + 1) + 2 * (kUnits + 1), data.columns};
  }
};

/// The processor's seconds for one call, over a hundredth of a second or more.
template <class Work>
double seconds_of(Work work) {
  for (int calls = 1;; calls *= 2) {
    const std::clock_t start = std::clock();
    for (int i = 0; i < calls; ++i) work();
    const double seconds = static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC;
    if (seconds >= 0.01) return seconds / calls;
  }
}

/// One formula on a minibatch, each of whose calls records it anew.
class Case {
 public:
  /// A row has `stored` of its `width` features.
  template <class F>
  Case(const char* name, F formula, Index width, Index stored)
      : name_(name), problem_(new cubimax::Formula(formula, {.y_per_sample = true})) {
    const cubimax::Dimensions sizes = problem_->dimensions({.columns = width});
    x_ = random(sizes.x, -0.1, 0.1);
    y_ = random(kSamples * sizes.y, 0.5, 1);
    features_ = random(kSamples * stored, -1, 1);
    for (Index k = 0; stored < width && k < kSamples * stored; ++k)
      columns_.push_back(
          static_cast<std::int32_t>(k % stored * (width / stored) + engine_() % (width / stored)));
    for (Index i = 0; i < kSamples; ++i) {
      samples_.push_back({.features = std::span(features_).subspan(i * stored, stored),
                          .label = static_cast<double>(i % 2)});
      if (stored < width) samples_.back().columns = std::span(columns_).subspan(i * stored, stored);
    }
  }

  void take_turn() {
    const cubimax::Minibatch at{x_, y_, samples_};
    std::vector<double> values(kSamples);
    std::vector<double> out_x(x_.size());
    std::vector<double> out_y(y_.size());
    seconds_[0].push_back(seconds_of([&] { problem_->values(at, values); }));
    seconds_[1].push_back(seconds_of([&] { problem_->add_gradient(at, out_x, out_y); }));
    seconds_[2].push_back(seconds_of([&] { problem_->add_product(at, x_, y_, out_x, out_y); }));
  }

  void print() {
    std::printf("| %s |", name_);
    for (std::vector<double>& turns : seconds_) {
      std::ranges::sort(turns);
      std::printf(" %.3g |", 1e6 * turns[turns.size() / 2] / kSamples);
    }
    std::printf("\n");
  }

 private:
  static constexpr Index kSamples = 64;

  std::vector<double> random(Index size, double low, double high) {
    std::vector<double> values(size);
    for (double& value : values) value = std::uniform_real_distribution(low, high)(engine_);
    return values;
  }

  const char* name_;
  std::unique_ptr<cubimax::Problem> problem_;
  std::mt19937 engine_{1};
  std::vector<double> x_;
  std::vector<double> y_;
  std::vector<double> features_;
  std::vector<std::int32_t> columns_;
  std::vector<Sample> samples_;
  std::array<std::vector<double>, 3> seconds_;
};

}  // namespace

int main() {
  using enum Style;
  std::array cases = {Case("Logistic, 14 of 123 columns | Loops", Reweighted<loops>(), 123, 14),
                      Case("| `dot`", Reweighted<vectors>(), 123, 14),
                      Case("Logistic, 1,000 dense columns | Loops", Reweighted<loops>(), 1000, 1000),
                      Case("| `dot`", Reweighted<vectors>(), 1000, 1000),
                      Case("Network, 123-32-2 | Loops", Network<loops>(), 123, 123),
                      Case("| Vectors", Network<vectors>(), 123, 123)};
  for (int turn = 0; turn < 11; ++turn) std::ranges::for_each(cases, &Case::take_turn);
  std::printf(
      "| µs per sample | Written with | Value | Gradient | Hessian-vector product "
      "|\n|---|---|---|---|---|\n");
  std::ranges::for_each(cases, &Case::print);
}
