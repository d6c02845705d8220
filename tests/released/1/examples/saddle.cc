// The paper's synthetic problem. Φ has a strict saddle at 0, and its minima at (0, 0, ±0.6).
#include <cubimax/cubimax.h>

struct Saddle {
  template <class T>
  static T well(T t) {
    t = abs(t);
    if (t <= 0.1) return t * t * (t / 3 - 0.1);
    if (t <= 0.5) return 0.001 / 3 - 0.01 * t;
    return (t - 0.6) * (t - 0.6) * (0.1 + (t - 0.6) / 3) - 0.016 / 3;
  }

  template <class T>
  T operator()(cubimax::Vec<T> x, cubimax::Vec<T> y, const cubimax::Sample& sample) const {
    const double a = sample.features[0];
    const double b = sample.features[1];
    return well(x[2]) + a * x[0] * y[0] - y[0] * y[0] / 40 + b * x[1] * y[1] - 2.5 * y[1] * y[1];
  }

  static cubimax::Dimensions dimensions(const cubimax::DataInfo& data) {
    if (data.columns != 2 || data.sparse) throw std::invalid_argument("each row must be two numbers");
    return {.x = 3, .y = 2};
  }
};

int main(int argc, char** argv) {
  return cubimax::run_command(argc, argv, cubimax::Formula(Saddle{}, {.name = "saddle"}));
}
