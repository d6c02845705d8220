#pragma once

#include <mpi.h>

#include <functional>
#include <map>
#include <memory>
#include <optional>

#include "cubimax/error.h"
#include "cubimax/problem.h"

#pragma GCC visibility push(default)
namespace cubimax {

/// This rank's part of a training set. The parts join in rank order, and any may be empty.
struct Table {
  std::span<const double> features;  ///< Row after row
  std::vector<Index> shape;          ///< Of one row, such as {columns}
  std::span<const double> labels = {};
};

/// The path of an HDF5 file, or the caller's memory.
using Data = std::variant<std::string, Table>;

/// Φ and the gradient's norm are the batch's estimates where the iteration began.
struct Iteration {
  Index number = 0;
  double seconds = 0;
  double phi = 0;
  double gradient_norm = 0;
  std::span<const double> x;  ///< What the run would return now
};

/// Called on rank 0 after each iteration. Returning false ends the run, as `stopped`.
using Observer = std::function<bool(const Iteration&)>;

/// As on the command line. What is unset or empty has its default there.
struct Options {
  std::string method = {};
  std::optional<double> tolerance = {};
  std::optional<Index> max_iterations = {};
  std::optional<double> max_seconds = {};
  std::optional<double> max_epochs = {};
  std::vector<double> x0 = {};
  std::vector<double> y0 = {};
  std::string output = {};  ///< The run folder. Without one, no file is written.
  bool resume = false;
  bool overwrite = false;
  /// Any other option of `cubimax solve`, such as {"l2", "1e-4"} or {"reproducible", "true"}.
  std::map<std::string, std::string> other = {};
  bool verbose = false;  ///< Print progress on rank 0.
  std::vector<Observer> observers = {};

  /// Throws on an unknown option or an unfit value. Solving also checks them against the problem and the
  /// data.
  void validate() const;
};

namespace detail {
struct Result;
}

/// By name: "phi", and "accuracy", "robust_accuracy" and "auc" where they apply.
using Figures = std::map<std::string, double>;

/// The main figures of summary.json, on every rank.
struct Summary {
  std::string status;  ///< "converged", "stopped" or "budget"
  std::vector<double> x;
  std::vector<double> y;  ///< Empty unless it is shared.
  Index iterations = 0;
  double phi = 0;
  double gradient_norm = 0;
  double seconds = 0;
  Figures test;
  std::string json;  ///< All of it
  std::vector<std::string> classes = {};
  std::shared_ptr<const detail::Result> result = {};  ///< What `evaluate` and `predict` need beside x
};

/// As `cubimax certify` prints it.
struct Certificate {
  std::string verdict;
  double gradient_norm = 0;
  double min_eigenvalue = 0;
  double eigen_residual = 0;
  double max_inner_eigenvalue = 0;
  std::string explanation;
  double min_eigenvalue_bound = 0;  ///< From below
};

struct Predictions {
  std::vector<Index> classes;  ///< Each row's, as a position in `Summary::classes`
  std::vector<double> scores;  ///< Row after row
  Index scores_per_row = 0;    ///< One for each class, or a single one that ranks the rows
};

// These are collective, and every rank gives the same arguments but for its Table. If MPI isn't running, they
// start it until the program ends. The forms without a Problem take a built-in one, as in other =
// {{"problem", "auc"}}.

Summary solve(Problem& problem, const Data& data, const Options& options = {},
              MPI_Comm ranks = MPI_COMM_WORLD);
Summary solve(const Data& data, const Options& options, MPI_Comm ranks = MPI_COMM_WORLD);

/// The second-order conditions at x, on all training rows, with at most so many Lanczos `steps`.
Certificate certify(Problem& problem, const Data& data, std::span<const double> x,
                    const Options& options = {}, MPI_Comm ranks = MPI_COMM_WORLD,
                    std::optional<Index> steps = {});
Certificate certify(const Data& data, std::span<const double> x, const Options& options,
                    MPI_Comm ranks = MPI_COMM_WORLD, std::optional<Index> steps = {});

/// The figures of a result on a `split` of the data: by default its test rows, if it has any.
Figures evaluate(Problem& problem, const Summary& result, const Data& data, const std::string& split = {},
                 MPI_Comm ranks = MPI_COMM_WORLD);
Figures evaluate(const Summary& result, const Data& data, const std::string& split = {},
                 MPI_Comm ranks = MPI_COMM_WORLD);

// A process does each of the rest alone.

/// The result in a run's folder.
Summary load(Problem& problem, const std::string& folder);
Summary load(const std::string& folder);

/// What a built-in problem's model makes of those rows, which need no labels.
Predictions predict(const Summary& result, const Data& data, const std::string& split = {});

/// Holds the derivatives to finite differences on a few rows, at `options.x0` or else near the start, and
/// tests symmetry and concavity in y. It is empty if all is well.
std::vector<Fault> check_derivatives(Problem& problem, const Data& data, const Options& options = {});

}  // namespace cubimax
#pragma GCC visibility pop
