// The cost of a formula's automatic derivatives, in evaluations of the formula, as the variables grow.
#include <algorithm>
#include <chrono>
#include <cstdio>

#include "cubimax/formula.h"

namespace {

using cubimax::Vec;

/// Robust logistic regression, which is nearly all cheap multiplications, or a chain of tanh.
struct Timed {
  bool chain = false;

  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const cubimax::Sample& sample) const {
    T sum = 0;
    for (std::size_t j = 0; j < x.size(); ++j)
      sum += chain ? tanh(x[j] * sample.features[j] + sum / 2) / 2 : x[j] * sample.features[j];
    return log1p(exp(sum * y[0])) - y[0] * y[0];
  }
  static cubimax::Dimensions dimensions(const cubimax::DataInfo& data) { return {data.columns, 1}; }
};

template <class Work>
double seconds_of(Work work) {
  const auto start = std::chrono::steady_clock::now();
  for (int i = 0; i < 10; ++i) work();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

/// One formula at one size, on 16 samples.
class Case {
 public:
  Case(bool chain, std::size_t size) : chain_(chain), formula_(Timed{chain}), x_(size, 0.5) {
    for (std::size_t j = 0; j < size; ++j) features_.push_back(std::sin(static_cast<double>(j)));
  }

  void take_turn() {
    cubimax::Problem* volatile problem = &formula_;
    const std::vector<double> y = {0.1};
    const std::vector<cubimax::Sample> samples(16, {.features = features_});
    const cubimax::Minibatch at{x_, y, samples};
    std::vector<double> values(samples.size());
    std::vector<double> out_x(x_.size());
    std::vector<double> out_y(1);
    const double unit = seconds_of([&] { problem->values(at, values); });
    gradients_.push_back(seconds_of([&] { problem->add_gradient(at, out_x, out_y); }) / unit);
    products_.push_back(seconds_of([&] { problem->add_product(at, x_, y, out_x, out_y); }) / unit);
  }

  void print() {
    std::ranges::sort(gradients_);
    std::ranges::sort(products_);
    std::printf("| %s | %zu | %.1f | %.1f |\n", chain_ ? "A chain of tanh" : "A dot product", x_.size(),
                gradients_[gradients_.size() / 2], products_[products_.size() / 2]);
  }

 private:
  bool chain_;
  cubimax::Formula<Timed> formula_;
  std::vector<double> x_;
  std::vector<double> features_;
  std::vector<double> gradients_;
  std::vector<double> products_;
};

}  // namespace

int main() {
  std::vector<Case> cases;
  for (const bool chain : {false, true}) {
    for (const std::size_t size : {1000, 10000, 100000}) cases.emplace_back(chain, size);
  }
  for (int turn = 0; turn < 21; ++turn) std::ranges::for_each(cases, &Case::take_turn);
  std::printf("| Formula | Variables | Gradient | Hessian-vector product |\n|---|---|---|---|\n");
  std::ranges::for_each(cases, &Case::print);
}
