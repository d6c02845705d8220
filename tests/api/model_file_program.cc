// Trains the ONNX classifier of four features that it is given, in memory. Then it deletes the file, and uses
// the result.
#include <cubimax/solve.h>

#include <cmath>
#include <cstdio>
#include <iostream>

int main(int argc, char** argv) try {
  if (argc != 2) return 2;
  const std::vector<double> features = {2, 0, 0, 1, 0, 2, 0, 1, 0, 0, 2, 1};
  const std::vector<double> labels = {0, 1, 2};
  const cubimax::Table table{features, {4}, labels};
  const cubimax::Options options{.max_iterations = 100,
                                 .other = {{"problem", "adversarial"}, {"model", argv[1]}}};
  const cubimax::Summary result = cubimax::solve(table, options);
  const double norm = cubimax::certify(table, result.x, options).gradient_norm;
  std::remove(argv[1]);
  const bool is_right = cubimax::predict(result, table).classes == std::vector<cubimax::Index>{0, 1, 2};
  return is_right && cubimax::evaluate(result, table).at("accuracy") == 1 && std::isfinite(norm) ? 0 : 1;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
