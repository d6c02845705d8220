// The cost of a formula's automatic derivatives, in evaluations of the formula, as the variables grow.
#include <algorithm>
#include <chrono>
#include <cstdio>

#include "cubimax/formula.h"

namespace {

using cubimax::Vec;

/// Robust logistic regression, which is nearly all multiplications and so the worst case, or a chain of tanh.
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

void measure(bool chain, std::size_t size) {
  constexpr std::size_t kSamples = 16;
  cubimax::Formula formula(Timed{chain});
  cubimax::Problem* volatile problem = &formula;
  std::vector<double> features(size);
  for (std::size_t j = 0; j < size; ++j) features[j] = std::sin(static_cast<double>(j));
  const std::vector<double> x(size, 0.5);
  const std::vector<double> y = {0.1};
  const std::vector<cubimax::Sample> samples(kSamples, {.features = features});
  const cubimax::Minibatch at{x, y, samples};
  std::vector<double> values(kSamples);
  std::vector<double> out_x(size);
  std::vector<double> out_y(1);
  std::vector<double> gradients;
  std::vector<double> products;
  for (int turn = 0; turn < 21; ++turn) {
    const double unit = seconds_of([&] { problem->values(at, values); });
    gradients.push_back(seconds_of([&] { problem->add_gradient(at, out_x, out_y); }) / unit);
    products.push_back(seconds_of([&] { problem->add_product(at, x, y, out_x, out_y); }) / unit);
  }
  std::ranges::sort(gradients);
  std::ranges::sort(products);
  std::printf("| %s | %zu | %.1f | %.1f |\n", chain ? "A chain of tanh" : "A dot product", size,
              gradients[10], products[10]);
}

}  // namespace

int main() {
  std::printf("| Formula | Variables | Gradient | Hessian-vector product |\n|---|---|---|---|\n");
  for (const bool chain : {false, true}) {
    for (const std::size_t size : {1000, 10000, 100000}) measure(chain, size);
  }
}
