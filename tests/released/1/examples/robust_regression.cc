// Distributionally robust regression. An adversary shifts each row by its own y, at the price λ‖y‖²:
//   f_i = (wᵀ(z_i + y_i) + b − label_i)² − λ‖y_i‖²,  with x = (w, b).
// That is the Lagrangian of the worst case over a Wasserstein ball around the data.
#include <cubimax/cubimax.h>

struct RobustRegression {
  double price = 10;

  template <class T>
  T operator()(cubimax::Vec<T> x, cubimax::Vec<T> y, const cubimax::Sample& sample) const {
    T residual = x.back() - sample.label;
    T distance = 0;
    for (std::size_t j = 0; j < y.size(); ++j) {
      residual += x[j] * (sample.features[j] + y[j]);
      distance += y[j] * y[j];
    }
    return residual * residual - price * distance;
  }

  static cubimax::Dimensions dimensions(const cubimax::DataInfo& data) {
    if (data.sparse) throw std::invalid_argument("the rows must be dense");
    return {.x = data.columns + 1, .y = data.columns};
  }

  std::vector<cubimax::Parameter> parameters() {
    return {{"price", &price, "What the adversary pays for a squared unit of distance"}};
  }
};

int main(int argc, char** argv) {
  const cubimax::Traits traits{
      .name = "robust-regression", .labels = cubimax::Labels::numbers, .y_per_sample = true};
  return cubimax::run_command(argc, argv, cubimax::Formula(RobustRegression{}, traits));
}
