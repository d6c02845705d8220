// A classifier with one hidden layer, trained against an adversary that moves each row z_i to its own y_i:
//   f_i = cross-entropy(W₂ softplus(W₁ y_i + b₁) + b₂, label_i) − λ‖y_i − z_i‖²,  with x = (W₁, b₁, W₂, b₂).
// It is written with vector operations, and has no loop.
#include <cubimax/cubimax.h>

#include <random>

struct RobustNetwork {
  cubimax::Index hidden = 32;
  double price = 2;
  cubimax::Index columns = 0;
  cubimax::Index classes = 0;

  template <class T>
  T operator()(cubimax::Vec<T> x, cubimax::Vec<T> y, const cubimax::Sample& sample) const {
    const cubimax::Vec<T> w1 = x.first(hidden * y.size());
    const cubimax::Vec<T> b1 = x.subspan(w1.size(), hidden);
    const cubimax::Vec<T> w2 = x.subspan(w1.size() + hidden, classes * hidden);
    const cubimax::Vec<T> b2 = x.last(classes);

    const std::vector<T> units = cubimax::each_softplus(cubimax::affine(w1, y, b1));
    const std::vector<T> scores = cubimax::affine(w2, units, b2);
    const T loss = cubimax::log_sum_exp(scores) - scores[static_cast<std::size_t>(sample.label)];
    return loss - price * cubimax::squared_distance(y, sample.features);
  }

  cubimax::Dimensions dimensions(const cubimax::DataInfo& data) {
    if (data.sparse) throw std::invalid_argument("the rows must be dense");
    if (hidden < 1) throw std::invalid_argument("--units must be at least 1");
    columns = data.columns;
    classes = std::ssize(data.classes);
    return {.x = hidden * (columns + 1) + classes * (hidden + 1), .y = columns};
  }

  cubimax::Layout layout() const { return {.layers = {{hidden, columns}, {classes, hidden}}}; }

  std::vector<cubimax::Parameter> parameters() {
    return {{"units", &hidden, "The width of the hidden layer"},
            {"price", &price, "What the adversary pays for a squared unit of distance"}};
  }

  // Units that start equal would stay equal.
  static void start_x(std::span<double> x) {
    std::mt19937 engine(1);
    for (double& weight : x) weight = std::uniform_real_distribution(-0.1, 0.1)(engine);
  }
  static void start_y(std::span<double> y, const cubimax::Sample& sample) {
    std::ranges::copy(sample.features, y.begin());
  }
};

int main(int argc, char** argv) {
  const cubimax::Traits traits{
      .name = "robust-network", .labels = cubimax::Labels::classes, .y_per_sample = true};
  return cubimax::run_command(argc, argv, cubimax::Formula(RobustNetwork{}, traits));
}
