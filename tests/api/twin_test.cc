#include "api/adversarial_formula.h"
#include "support/fixtures.h"

namespace cubimax {
namespace {

using Settings = std::map<std::string, std::string>;

/// One problem, built in and as a formula. They differ by float32's rounding.
class DistributedTwins : public testing::Test {
 protected:
  static constexpr Index kRows = 150;
  static constexpr Index kColumns = 5;

  /// The iterates, as columns, on rank 0.
  Matrix iterates(bool formula, const std::string& method, Settings settings) {
    Matrix points = Matrix::Zero(x0_.size(), 6);
    Options options{.method = method,
                    .max_iterations = points.cols(),
                    .x0 = {x0_.begin(), x0_.end()},
                    .other = std::move(settings)};
    options.observers = {[&](const Iteration& now) {
      points.col(now.number - 1) = Vector::Map(now.x.data(), x0_.size()) - x0_;
      return true;
    }};
    const std::size_t rows = Communicator::world().is_root() ? kRows : 0;
    const Table table{span_of(features_).first(rows * kColumns), {kColumns}, span_of(labels_).first(rows)};
    Formula problem(AdversarialFormula{}, AdversarialFormula::traits());
    if (!formula) options.other["problem"] = "adversarial";
    formula ? solve(problem, table, options) : solve(table, options);
    return points;
  }

  /// Every option on whose default the two differ is given.
  static Settings explicit_options(const std::string& method, Settings settings) {
    settings.insert({{"penalty", "0.9"},
                     {"l2", "0.01"},
                     {"thinning", "0"},
                     {"batch", "40"},
                     {"batch-rule", "fixed"},
                     {"ascent", "gradient"},
                     {"ascent-steps", "3"},
                     {"ascent-tolerance", "0"},
                     {"inner-steps", "3"},
                     {"inner-tolerance", "0"},
                     {"mu", "1"},
                     {"lipschitz1", "2.5"}});
    if (method == "cubic")
      settings.insert({{"metric", "euclidean"}, {"momentum", "0.5"}, {"averaging", "0"}});
    if (method == "cn") settings.insert({"damping", "2"});
    if (method.starts_with("cubic") || method.ends_with("mcn"))
      settings.insert({{"eta", "0.3"}, {"subproblem", "lanczos"}});
    if (method.starts_with("cubic") || method.ends_with("cn")) {
      settings.insert({{"hessian-batch", "24"}, {"subproblem-steps", "5"}, {"subproblem-tolerance", "0"}});
    } else {
      settings.insert({"learning-rate", "0.1"});
    }
    return settings;
  }

  /// Returns the formula's iterates.
  Matrix expect_twins(const std::string& method, const Settings& settings) {
    const Matrix built_in = iterates(false, method, explicit_options(method, settings));
    Matrix formula = iterates(true, method, explicit_options(method, settings));
    if (Communicator::world().is_root()) {
      EXPECT_LT(relative_gap(formula, built_in), 2e-5) << method << testing::PrintToString(settings);
    }
    return formula;
  }

  const Vector features_ = Dice(1).vector(kRows * kColumns);
  const Vector labels_ = (features_.reshaped(kColumns, kRows).row(0).array() * 1.49).round().transpose();
  const Vector x0_ = Dice(2).vector(3 * (kColumns + 1)) / 2;
};

TEST_F(DistributedTwins, EveryMethodTakesTheSameStepsWithEveryAscent) {
  for (const char* method : {"cubic", "cubic-exact", "cubic-inexact", "cubic-stochastic", "gda", "adam",
                             "tgda", "fr", "gdn", "cn", "mcn", "imcn"}) {
    for (const char* ascent : {"gradient", "nesterov", "stochastic", "newton"})
      expect_twins(method, {{"ascent", ascent}});
  }
}

TEST_F(DistributedTwins, EachOptionOfTheInnerProblemsChangesBothAlike) {
  const std::vector<Settings> variants = {{{"subproblem", "gda"}},
                                          {{"subproblem", "gda"}, {"inner-rate", "0.1"}},
                                          {{"subproblem", "chebyshev"}},
                                          {{"subproblem", "chebyshev"}, {"mu", "0.2"}},
                                          {{"subproblem", "chebyshev"}, {"lipschitz1", "6"}},
                                          {{"subproblem", "dense"}},
                                          {{"subproblem", "cg"}},
                                          {{"ascent-rate", "0.1"}},
                                          {{"ascent-steps", "1"}},
                                          {{"ascent-tolerance", "0.4"}, {"ascent-rate", "0.3"}},
                                          {{"inner-steps", "1"}}};
  std::vector<Matrix> earlier;
  for (const Settings& settings : variants) {
    const Matrix points = expect_twins("cubic-inexact", settings);
    for (const Matrix& other : earlier)
      EXPECT_GT(relative_gap(points, other), 1e-4) << testing::PrintToString(settings);
    if (Communicator::world().is_root()) earlier.push_back(points);
  }
  expect_twins("cubic", {{"batch-rule", "variance"}, {"hessian-every", "1"}, {"subproblem-steps", "1"}});
}

}  // namespace
}  // namespace cubimax
