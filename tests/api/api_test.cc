#include <nlohmann/json.hpp>

#include "cubimax/cubimax.h"
#include "support/fixtures.h"

namespace cubimax {
namespace {

struct EveryFunction {
  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& sample) const {
    T a = x[0] * sample.features[0] + y[0] / 8;
    a *= x[1];
    a /= 2 + cos(x[2]);
    a -= -x[2] / (3 + a * a);
    const T unused = sqrt(x[0] - 1 * x[0]);  // Its derivatives are infinite.
    const T sum = exp(a) + expm1(x[1]) + log(2 + a) + log1p(a * a) + sqrt(3 + a) + pow(2 + a, 2.5) +
                  pow(2 + a, x[0]) + pow(2.0, a) + sin(a) + tan(a) + atan(a) + sinh(a) + cosh(a) + tanh(a) +
                  erf(a) + abs(a - 1) + fmax(a, 9.0) * fmin(a, 9.0) + pow(a - 1 * a, 2);
    return (unused < 1 ? sum : unused) + x[1] * y[1] - 9 * y[0] * y[0] - cosh(y[1]);
  }
  static Dimensions dimensions(const DataInfo& /*data*/) { return {3, 2}; }
};

TEST(Formula, EveryFunctionMatchesFiniteDifferences) {
  const std::vector<double> rows = {0.3, -0.8, 0.5, 0.9};
  for (const bool own_y : {false, true}) {
    Formula problem(EveryFunction{}, {.y_per_sample = own_y});
    for (unsigned seed = 0; seed < 10; ++seed) {
      const Vector x = Dice(seed).vector(3) / 2;
      for (const Fault& fault : check_derivatives(problem, Table{rows, {1}}, {.x0 = {x.begin(), x.end()}}))
        ADD_FAILURE() << fault.message;
    }
  }
}

/// f_i = ‖x − z_i‖²/2 + x₀ y₁ − c ‖y‖²/2, by hand, with room for mistakes.
struct ByHand final : Problem {
  Traits traits() const override { return {}; }
  Dimensions dimensions(const DataInfo& data) override { return {data.columns, 2}; }

  double value(const Minibatch& at, const Sample& sample) const {
    return (std::pow(at.x[0] - sample.features[0], 2) + std::pow(at.x[1] - sample.features[1], 2)) / 2 +
           at.x[0] * at.y[1] - concavity * (at.y[0] * at.y[0] + at.y[1] * at.y[1]) / 2;
  }
  void values(const Minibatch& at, std::span<double> out) override {
    for (std::size_t i = 0; i < out.size(); ++i) out[i] = value(at, at.samples[i]);
  }
  double add_gradient(const Minibatch& at, std::span<double> out_x, std::span<double> out_y) override {
    double sum = 0;
    for (const Sample& sample : at.samples) {
      sum += value(at, sample);
      out_x[0] += at.x[0] - sample.features[0] + at.y[1];
      out_x[1] += at.x[1] - sample.features[1] + gradient_error;
      out_y[0] -= concavity * at.y[0];
      out_y[1] += at.x[0] - concavity * at.y[1];
    }
    return sum;
  }
  void add_product(const Minibatch& at, Vec<double> v, Vec<double> u, std::span<double> out_x,
                   std::span<double> out_y) override {
    const auto count = static_cast<double>(at.samples.size());
    out_x[0] += count * (v[0] + (1 + mixed_error) * u[1]);
    out_x[1] += count * v[1];
    out_y[0] -= count * concavity * u[0];
    out_y[1] += count * (v[0] - concavity * u[1]);
  }

  double concavity = 1;
  double gradient_error = 0;
  double mixed_error = 0;
};

std::string faults_of(ByHand problem) {
  const std::vector<double> rows = {1, 2, 3, 4};
  std::string text;
  for (const Fault& fault : check_derivatives(problem, Table{rows, {2}}))
    text += fmt::format("{} {} {};", fault.block, fault.row, fault.column);
  return text;
}

TEST(DerivativeCheck, NamesTheBlockAndTheEntry) {
  ByHand problem;
  EXPECT_EQ(faults_of(problem), "");
  problem.gradient_error = 1e-3;
  EXPECT_EQ(faults_of(problem), "gradient x 1 0;");
  problem = {};
  problem.mixed_error = 1e-3;
  EXPECT_EQ(faults_of(problem), "H12 0 1;symmetry 0 1;");
  problem = {};
  problem.concavity = 0;
  EXPECT_TRUE(faults_of(problem).starts_with("concavity"));
}

/// Rank r has r + 1 times as many rows as rank 0, but the last of three has none. Their mean is (4, −1).
std::vector<double> uneven_rows() {
  const int rank = Communicator::world().rank();
  std::vector<double> rows;
  for (int i = 0; rank < 2 && i < 100 * (rank + 1); ++i)
    rows.insert(rows.end(), {4.0 + i, -1.0 + rank, 4.0 - i, -1.0 - rank});
  return rows;
}

TEST(DistributedApi, SolvesUnevenPartsInSilenceAndTellsEveryRank) {
  ByHand problem;
  const std::vector<double> rows = uneven_rows();
  testing::internal::CaptureStdout();
  const Summary summary = solve(problem, Table{rows, {2}}, {.tolerance = 1e-10});
  EXPECT_EQ(testing::internal::GetCapturedStdout(), "");
  EXPECT_EQ(summary.status, "converged");
  EXPECT_LT((to_vector(summary.x) - Eigen::Vector2d(2, -1)).norm(), 1e-9);
  EXPECT_LT((to_vector(summary.y) - Eigen::Vector2d(0, 2)).norm(), 1e-9);
  const Certificate certificate = certify(problem, Table{rows, {2}}, summary.x);
  EXPECT_EQ(certificate.verdict, "local-minimax");
  EXPECT_NEAR(certificate.min_eigenvalue, 1, 1e-9);
}

TEST(DistributedApi, AnObserverStopsTheRunOrFailsIt) {
  ByHand problem;
  const std::vector<double> rows = uneven_rows();
  Options options{.method = "gda",
                  .observers = {[](const Iteration& iteration) { return iteration.number < 7; }}};
  const Summary summary = solve(problem, Table{rows, {2}}, options);
  EXPECT_EQ(std::pair(summary.status, summary.iterations), std::pair(std::string("stopped"), Index{7}));
  options.observers = {[](const Iteration&) -> bool { throw 7; }};
  EXPECT_TRUE(error_of([&] { solve(problem, Table{rows, {2}}, options); }).starts_with("an observer"));
}

TEST(DistributedApi, RefusesBadInputOnEveryRank) {
  ByHand problem;
  const Communicator world = Communicator::world();
  const auto refusal = [&](const std::vector<double>& last_ranks, const Options& options) {
    const std::vector<double> rows =
        world.rank() + 1 == world.size() ? last_ranks : std::vector<double>{1, 2};
    return error_of([&] { solve(problem, Table{rows, {2}}, options); });
  };
  const auto expect_part = [](const std::string& text, const std::string& part) {
    EXPECT_NE(text.find(part), std::string::npos) << text;
  };
  expect_part(refusal({1, 2, 3}, {}), "has 3 values");
  expect_part(refusal({1, std::nan("")}, {}), fmt::format("row {}, column 1", world.size() - 1));
  expect_part(refusal({1, 2}, {.x0 = {1}}), "--x0 has 1 entries");
  expect_part(refusal({1, 2}, {.other = {{"colour", "red"}}}), "--colour");
  expect_part(refusal({1, 2}, {.resume = true}), "--output");
  expect_part(error_of([] { Options{.tolerance = -1}.validate(); }), "--tolerance");
  problem.concavity = -1;
  expect_part(refusal({1, 2}, {}), "not strongly concave");
}

struct Cancelling {
  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& sample) const {
    return cosh(x[0] - 1) + sin(y[0] + 1e-3 * x[0]) * sample.features[0] - 5 * y[0] * y[0];
  }
  static Dimensions dimensions(const DataInfo& /*data*/) { return {1, 1}; }
};

TEST(Api, TheAscentEndsAtTheRoundingErrorOfTheGradient) {
  Vector rows = Dice(0).vector(1000);
  rows.array() += 1e-6 - rows.mean();
  Formula<Cancelling> problem;
  const Summary summary =
      solve(problem, Table{{rows.data(), 1000}, {1}}, {.other = {{"batch", "all"}}}, MPI_COMM_SELF);
  EXPECT_EQ(summary.status, "converged");
  const double gradients = nlohmann::json::parse(summary.json).at("gradient_samples");
  EXPECT_LT(gradients / 1000 / static_cast<double>(summary.iterations), 15);
}

TEST(Api, ResumesABuiltInProblemFromMemory) {
  const ScratchFile folder;
  const std::vector<double> rows = {1, 2, 4, 5};
  const std::vector<double> labels = {-1, -1, 1, 1};
  const Table table{rows, {1}, labels};
  Options options{
      .max_iterations = 1, .output = folder.path(), .resume = true, .other = {{"problem", "auc"}}};
  EXPECT_EQ(solve(table, options, MPI_COMM_SELF).status, "budget");
  options.max_iterations = 100;
  const Summary summary = solve(table, options, MPI_COMM_SELF);
  EXPECT_NEAR(summary.x[0], 3 / 9.5, 1e-5);  // gap/(the two variances + gap²)
  const Summary again = solve(table, options, MPI_COMM_SELF);
  EXPECT_EQ(std::pair(again.x, again.json), std::pair(summary.x, summary.json));
}

TEST(DistributedApi, EvaluatesAResultOnOtherRows) {
  ByHand problem;
  const std::vector<double> rows = uneven_rows();
  const Summary summary = solve(problem, Table{rows, {2}}, {.tolerance = 1e-10});
  const std::vector<double> others = {2, 2};
  // At x = (2, −1), Φ = ‖x − z‖²/2 + x₀²/2.
  EXPECT_NEAR(evaluate(problem, summary, Table{others, {2}}).at("phi"), 4.5 + 2, 1e-8);
  EXPECT_NE(error_of([&] { evaluate(problem, summary, Table{others, {1}}); }).find("rows of shape [1]"),
            std::string::npos);
  EXPECT_NE(error_of([&] { evaluate(problem, Summary(), Table{others, {2}}); }).find("holds no result"),
            std::string::npos);
}

TEST(Api, PredictsAndEvaluatesFromMemoryAndFromAFolder) {
  const ScratchFile folder;
  const std::vector<double> rows = {1, 2, 4, 5};
  const std::vector<double> labels = {-1, -1, 1, 1};
  const std::vector<double> fresh = {6, 0, 2.9, 3.1};
  const std::vector<double> fresh_labels = {1, -1, 1, -1};
  for (const std::string name : {"auc", "adversarial"}) {
    const Options options{.max_iterations = 300,
                          .output = folder.path(),
                          .overwrite = true,
                          .other = {{"problem", name}, {"l2", "1e-3"}}};
    const Summary solved = solve(Table{rows, {1}, labels}, options, MPI_COMM_SELF);
    for (const Summary& summary : {solved, load(folder.path())}) {
      EXPECT_EQ(std::tuple(summary.status, summary.x, summary.phi, summary.json),
                std::tuple(solved.status, solved.x, solved.phi, solved.json));
      EXPECT_EQ(summary.classes, (std::vector<std::string>{"-1", "1"}));
      const Predictions predicted = predict(summary, Table{fresh, {1}});
      ASSERT_EQ(std::ssize(predicted.scores), 4 * predicted.scores_per_row);
      EXPECT_EQ(std::pair(predicted.classes[0], predicted.classes[1]), std::pair(Index{1}, Index{0}));
      EXPECT_NEAR(predicted.scores[0], 6 * summary.x[0] + (name == "auc" ? 0 : summary.x[2]), 1e-5);
      if (name == "auc") {
        EXPECT_EQ(evaluate(summary, Table{fresh, {1}, fresh_labels}, {}, MPI_COMM_SELF).at("auc"), 0.75);
      }
      const std::vector<double> strange = {1, -1, 7, -1};
      const auto on_strange_labels = [&] {
        evaluate(summary, Table{fresh, {1}, strange}, {}, MPI_COMM_SELF);
      };
      EXPECT_NE(error_of(on_strange_labels).find("row 2 (from 0): the label 7"), std::string::npos);
    }
  }
}

TEST(Api, ACertificateWithTooFewStepsIsUndecided) {
  ByHand problem;
  const std::vector<double> rows = {4, -1};
  const std::vector<double> x = {2, -1};
  const Certificate brief = certify(problem, Table{rows, {2}}, x, {}, MPI_COMM_SELF, 1);
  EXPECT_EQ(brief.verdict, "undecided");
  EXPECT_TRUE(brief.min_eigenvalue_bound < 1 && brief.min_eigenvalue > 1);
}

}  // namespace
}  // namespace cubimax
