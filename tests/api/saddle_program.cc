// At x = 0, ∇²Φ is the rows' second moment less the identity. With its least eigenvalue λ < 0, Φ* = −λ²/4.
#include <cubimax/cubimax.h>

#include <thread>

struct Quartic {
  double pause = 0;  ///< Seconds for each evaluation from that row on
  cubimax::Index slow_row = 0;

  template <class T>
  T operator()(cubimax::Vec<T> x, cubimax::Vec<T> y, const cubimax::Sample& sample) const {
    if (pause > 0 && sample.row >= slow_row)
      std::this_thread::sleep_for(std::chrono::duration<double>(pause));
    T score = 0;
    T squares = 0;
    for (std::size_t j = 0; j < x.size(); ++j) {
      score += sample.features[j] * x[j];
      squares += x[j] * x[j];
    }
    return y[0] * score - y[0] * y[0] / 2 - squares / 2 + squares * squares / 4;
  }
  static cubimax::Dimensions dimensions(const cubimax::DataInfo& data) { return {data.columns, 1}; }
};

int main(int argc, char** argv) {
  // These stay out of the options, so that a run can go on at another speed.
  const char* pause = std::getenv("PAUSE");
  const char* slow_row = std::getenv("SLOW_ROW");
  const Quartic formula{pause != nullptr ? std::atof(pause) : 0,
                        slow_row != nullptr ? std::atol(slow_row) : 0};
  return cubimax::run_command(argc, argv,
                              cubimax::Formula(formula, {.name = "quartic", .y_per_sample = true}));
}
