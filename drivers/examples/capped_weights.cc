// Regression that minds its worst rows. An adversary gives row i a weight y_i from 0 to a cap:
//   f_i = h + y_i (ℓ_i − h) − ν (y_i − 1)²/2,  with the squared error ℓ_i and x = (w, b, h).
// At the minimum over h, the weights have a mean of 1.
#include <cubimax/cubimax.h>

struct CappedWeights {
  double most = 5;
  double price = 0.1;

  template <class T>
  T operator()(cubimax::Vec<T> x, cubimax::Vec<T> y, const cubimax::Sample& sample) const {
    const T error = cubimax::dot(x, sample) + x[x.size() - 2] - sample.label;
    const T h = x.back();
    return h + y[0] * (error * error - h) - price * (y[0] - 1) * (y[0] - 1) / 2;
  }

  static cubimax::Dimensions dimensions(const cubimax::DataInfo& data) { return {data.columns + 2, 1}; }
  cubimax::FeasibleSet feasible_set() const { return cubimax::Box{.low = {0}, .high = {most}}; }
  static cubimax::Layout layout() { return {.undecayed = 1}; }

  std::vector<cubimax::Parameter> parameters() {
    return {{"most", &most, "The largest weight of a row"}, {"price", &price, "The penalty ν"}};
  }
};

int main(int argc, char** argv) {
  const cubimax::Traits traits{
      .name = "capped-weights", .labels = cubimax::Labels::numbers, .y_per_sample = true};
  return cubimax::run_command(argc, argv, cubimax::Formula(CappedWeights{}, traits));
}
