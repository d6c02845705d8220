// cubimax inside another MPI program. The even and the odd ranks each solve a problem on rows in their own
// memory.
#include <cubimax/cubimax.h>

#include <cstdio>

/// Φ(x) = (x² − m)²/2 for the rows' mean m: a local maximum at 0, and minima at ±√m.
struct Root {
  template <class T>
  T operator()(cubimax::Vec<T> x, cubimax::Vec<T> y, const cubimax::Sample& sample) const {
    return y[0] * (x[0] * x[0] - sample.features[0]) - y[0] * y[0] / 2;
  }
  static cubimax::Dimensions dimensions(const cubimax::DataInfo& /*data*/) { return {.x = 1, .y = 1}; }
};

bool finds_root(double mean, MPI_Comm team) {
  const std::vector<double> rows = {mean - 1, mean, mean + 1};  // this rank's part
  const cubimax::Table table{.features = rows, .shape = {1}};
  cubimax::Formula<Root> problem;
  const auto in_time = [](const cubimax::Iteration& iteration) { return iteration.seconds < 60; };
  const cubimax::Options options{.tolerance = 1e-9, .observers = {in_time}};

  const cubimax::Summary summary = cubimax::solve(problem, table, options, team);
  const cubimax::Certificate certificate = cubimax::certify(problem, table, summary.x, options, team);
  std::printf("%s at x = %.6f: %s\n", summary.status.c_str(), summary.x[0], certificate.verdict.c_str());
  return certificate.verdict == "local-minimax" && std::abs(summary.x[0] * summary.x[0] - mean) < 1e-8;
}

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm team = MPI_COMM_NULL;
  MPI_Comm_split(MPI_COMM_WORLD, rank % 2, rank, &team);
  bool found = false;
  try {
    found = finds_root(rank % 2 == 0 ? 2 : 9, team);
  } catch (const cubimax::Error& error) {  // Every rank of the team gets it.
    std::fprintf(stderr, "%s\n", error.what());
  }
  MPI_Comm_free(&team);
  MPI_Finalize();
  return found ? 0 : 1;
}
