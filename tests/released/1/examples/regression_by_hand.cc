// The problem of robust_regression.cc, with its derivatives written out for a batch of samples.
#include <cubimax/cubimax.h>

#include <numeric>

using cubimax::Minibatch;
using Input = std::span<const double>;
using Output = std::span<double>;

class RegressionByHand final : public cubimax::Problem {
 public:
  cubimax::Traits traits() const override {
    return {.name = "regression-by-hand", .labels = cubimax::Labels::numbers, .y_per_sample = true};
  }
  std::vector<cubimax::Parameter> parameters() override { return {{"price", &price_, "The adversary's λ"}}; }
  cubimax::Dimensions dimensions(const cubimax::DataInfo& data) override {
    if (data.sparse) throw std::invalid_argument("the rows must be dense");
    columns_ = data.columns;
    return {.x = data.columns + 1, .y = data.columns};
  }

  void values(const Minibatch& at, Output out) override {
    for (std::size_t i = 0; i < out.size(); ++i) out[i] = value(at, i, residual(at, i));
  }

  // With a = (z + y, 1) and the residual r:  ∇x f = 2 r a,  ∇y f = 2 r w − 2 λ y.
  double add_gradient(const Minibatch& at, Output out_x, Output out_y) override {
    double sum = 0;
    for (std::size_t i = 0; i < at.samples.size(); ++i) {
      const Input y = own(at.y, i);
      const double r = residual(at, i);
      for (std::size_t j = 0; j < columns_; ++j) {
        out_x[j] += 2 * r * (at.samples[i].features[j] + y[j]);
        own(out_y, i)[j] += 2 * r * at.x[j] - 2 * price_ * y[j];
      }
      out_x.back() += 2 * r;
      sum += value(at, i, r);
    }
    return sum;
  }

  // The derivative of that gradient along (v, u), along which r changes by aᵀv + wᵀu.
  void add_product(const Minibatch& at, Input v, Input u, Output out_x, Output out_y) override {
    for (std::size_t i = 0; i < at.samples.size(); ++i) {
      const Input z = at.samples[i].features;
      const Input y = own(at.y, i);
      const double r = residual(at, i);
      const double change = dot(z, v) + dot(y, v) + v.back() + dot(own(u, i), at.x);
      for (std::size_t j = 0; j < columns_; ++j) {
        out_x[j] += 2 * change * (z[j] + y[j]) + 2 * r * own(u, i)[j];
        own(out_y, i)[j] += 2 * change * at.x[j] + 2 * r * v[j] - 2 * price_ * own(u, i)[j];
      }
      out_x.back() += 2 * change;
    }
  }

 private:
  /// Sample i's part of a vector in y.
  template <class T>
  std::span<T> own(std::span<T> all, std::size_t i) const {
    return all.subspan(i * columns_, columns_);
  }
  static double dot(Input a, Input b) { return std::transform_reduce(a.begin(), a.end(), b.begin(), 0.0); }
  double residual(const Minibatch& at, std::size_t i) const {
    return dot(at.samples[i].features, at.x) + dot(own(at.y, i), at.x) + at.x.back() - at.samples[i].label;
  }
  double value(const Minibatch& at, std::size_t i, double r) const {
    return r * r - price_ * dot(own(at.y, i), own(at.y, i));
  }

  double price_ = 10;
  std::size_t columns_ = 0;
};

int main(int argc, char** argv) { return cubimax::run_command(argc, argv, RegressionByHand()); }
