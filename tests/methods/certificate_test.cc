#include "methods/certificate.h"

#include "envelope/coordinator.h"
#include "methods/convergence.h"
#include "methods/hessian_metric.h"
#include "run/verdict_text.h"
#include "support/history.h"
#include "support/quadratic_problem.h"

namespace cubimax {
namespace {

std::string verdict_of(const Conditions& conditions) { return verdict_name(conditions.verdict()); }

TEST(Conditions, TheVerdictIsTheFirstThatHolds) {
  const auto shown = [](double gradient, double low, double high, double inner) {
    return Conditions{.tolerance = 1e-4,
                      .gradient_norm = gradient,
                      .max_inner_eigenvalue = inner,
                      .is_concave = inner < 0,
                      .min_eigenvalue = high,
                      .lower_bound = low};
  };
  EXPECT_EQ(verdict_of(shown(1, -1, -1, 0)), "not-concave");
  EXPECT_EQ(verdict_of(shown(2e-4, -1, -1, -1)), "not-stationary");
  EXPECT_EQ(verdict_of(shown(1e-4, -5, -0.011, -1)), "saddle");
  EXPECT_EQ(verdict_of(shown(0, -0.011, -0.009, -1)), "undecided");
  EXPECT_EQ(verdict_of(shown(0, -0.009, 0.009, -1)), "degenerate");
  EXPECT_EQ(verdict_of(shown(0, 0.009, 0.011, -1)), "undecided");
  EXPECT_EQ(verdict_of(shown(0, 0.011, 5, -1)), "local-minimax");
  EXPECT_EQ(verdict_of({}), "undecided");
  std::vector<Conditions> doubted(3, shown(0, 1, 1, -1));
  doubted[0].is_concave = false;
  doubted[1].unfinished_ascents = 1;
  doubted[2].unfinished_solves = 1;
  for (const Conditions& conditions : doubted) {
    EXPECT_EQ(verdict_of(conditions), "undecided");
    EXPECT_FALSE(conditions.is_converged());
    EXPECT_NE(explanation_of(conditions).find("would settle it"), std::string::npos);
  }
}

/// A symmetric matrix with given eigenvalues, whose axes three reflections have turned.
struct Planted {
  Planted(Dice& dice, Vector given) : values(std::move(given)) {
    for (Vector& normal : normals) normal = dice.vector(values.size()).normalized();
  }
  Vector times(Vector v) const {
    for (const Vector& normal : normals) v -= 2 * normal.dot(v) * normal;
    v.array() *= values.array();
    for (const int k : {2, 1, 0}) v -= 2 * normals[k].dot(v) * normals[k];
    return v;
  }

  Vector values;
  std::array<Vector, 3> normals;
};

/// The `lowest`, and the others from `second` up to `top`: spread evenly in logarithms, or in a few tight
/// clusters.
Vector planted_values(Dice& dice, Index size, double lowest, double second, double top) {
  const Index clusters = dice.whole(0, 1) == 0 ? size : dice.whole(1, 6);
  const double width = std::pow(10, dice.real(-12, -2));
  Vector values(size);
  for (Index i = 0; i < size; ++i) {
    const double place =
        static_cast<double>(i % clusters) / static_cast<double>(std::max<Index>(1, clusters - 1));
    values[i] = second + (std::pow(1e3 * top, place) - 1 + dice.real(0, width)) / 1e3;
  }
  values[0] = lowest;
  return values;
}

/// f = xᵀGx/2 − yᵀCy/2.
struct PlantedProblem final : JointProblem {
  PlantedProblem(Planted in_x, Planted in_y, bool own_y)
      : JointProblem(in_x.values.size(), in_y.values.size(), own_y), g(std::move(in_x)), c(std::move(in_y)) {}
  double value(const Vector& p, Index row) const override { return p.dot(slope(p, row)) / 2; }
  Vector slope(const Vector& p, Index row) const override { return bend(p, row, p); }
  Vector bend(const Vector& /*p*/, Index /*row*/, const Vector& d) const override {
    return (Vector(d.size()) << g.times(d.head(nx_)), -c.times(d.tail(ny_))).finished();
  }

  Planted g;
  Planted c;
};

TEST(Certificate, IsNeverFalseOnEitherSideOfEitherBorder) {
  constexpr double kBorder = 1e-3;
  int cut_short = 0;
  for (unsigned seed = 0; seed < 160; ++seed) {
    Dice dice(seed);
    const Index n = seed < 4 ? 2000 : static_cast<Index>(std::pow(400, dice.real(0, 1)));
    const double lowest = std::array{-1, -1, 1, 1}[seed % 4] * kBorder *
                          (1 + std::array{1, -1, -1, 1}[seed % 4] * std::pow(10, dice.real(-2, -0.1)));
    const std::string truth = std::array{"saddle", "degenerate", "degenerate", "local-minimax"}[seed % 4];
    // Often the next eigenvalue lies just across the border, and nearly always the top one is far above.
    const double second = lowest + kBorder * std::pow(10, dice.real(-3, 2));
    const double top = kBorder * std::pow(10, seed < 2 ? 8 : dice.real(0, 8));
    SCOPED_TRACE(fmt::format("seed {}, size {}, lowest {}, top {}", seed, n, lowest, top));
    ProblemSetup setup(
        PlantedProblem({dice, planted_values(dice, n, lowest, second, top)}, {dice, Vector::Ones(1)}, false),
        1);
    const Vector x = Vector::Zero(n);

    const Conditions whole = certify(setup.envelope, x, 1, kBorder * kBorder, {}, seed);
    EXPECT_EQ(verdict_of(whole), truth);
    const Conditions brief = certify(setup.envelope, x, 1, kBorder * kBorder, dice.whole(1, 60), seed);
    EXPECT_TRUE(verdict_of(brief) == truth || verdict_of(brief) == "undecided") << verdict_of(brief);
    cut_short += verdict_of(brief) == "undecided" ? 1 : 0;
    for (const Conditions& c : {whole, brief})
      EXPECT_TRUE(c.lower_bound <= lowest && lowest <= c.min_eigenvalue + c.rounding);
    if (n == 2000 && truth != "saddle") continue;
    const SolverOptions options{.seed = seed};
    ConvergenceTest test(options, setup.envelope);
    test.check(1, x, {});
    EXPECT_EQ(test.is_converged(), truth != "saddle");
    if (truth == "saddle") {
      EXPECT_LT(test.escape()->dot(setup.problem.g.times(*test.escape())), -kBorder);
    }
  }
  EXPECT_GT(cut_short, 20);
}

TEST(Certificate, AMetricShortensTheTestAndNeverPassesASaddle) {
  int shortened = 0;
  for (unsigned seed = 0; seed < 60; ++seed) {
    Dice dice(seed);
    const Index n = dice.whole(60, 200);
    const bool saddle = seed % 2 == 0;
    const double lowest = -1e-3 * (1 + (saddle ? 1 : -1) * std::pow(10, dice.real(-2, 0)));
    const Planted planted(dice, planted_values(dice, n, lowest, 1e-3, std::pow(10, dice.real(-2, 5))));
    ProblemSetup setup(PlantedProblem(planted, {dice, Vector::Ones(1)}, false), 1);
    // The metric is from a point where the way down wasn't there yet.
    Planted earlier = planted;
    earlier.values[0] = 1e-3;
    HessianMetric metric(n, 1, 1e-9, seed);
    metric.count_products(n);
    const Vector x = Vector::Zero(n);
    metric.measure({[&](const Vector& v, Index /*rows*/) { return earlier.times(v); }, x, 1, 1});
    ConvergenceTest test({.seed = seed}, setup.envelope);
    test.check(1, x, {}, &metric);
    EXPECT_EQ(test.is_converged(), !saddle) << seed;
    shortened += test.finding()->steps == 0 ? 1 : 0;
  }
  EXPECT_GT(shortened, 15);
}

TEST(Certificate, IsNeverFalseOnEitherSideOfConcavity) {
  for (unsigned seed = 0; seed < 60; ++seed) {
    Dice dice(seed);
    const Index n = seed < 2 ? 1000 : static_cast<Index>(std::pow(300, dice.real(0, 1)));
    const double lowest = (seed % 2 == 0 ? 1 : -1) * std::pow(10, dice.real(-3, 0));
    const Vector values = planted_values(dice, n, lowest, std::abs(lowest) * dice.real(1, 3),
                                         std::abs(lowest) * std::pow(10, dice.real(0, 8)));
    SCOPED_TRACE(fmt::format("seed {}, size {}, lowest {}, top {}", seed, n, lowest, values.maxCoeff()));
    ProblemSetup<PlantedProblem, PerSampleEnvelope> setup({{dice, Vector::Ones(2)}, {dice, values}, true}, 2);
    EXPECT_EQ(verdict_of(certify(setup.envelope, Vector::Zero(2), 2, 1e-6, {}, seed)),
              lowest > 0 ? "local-minimax" : "not-concave");
  }
}

TEST(Certificate, RoundingThatSpansABorderLeavesItUndecidedAndStopsTheRun) {
  Dice dice(0);
  ProblemSetup setup(PlantedProblem({dice, Eigen::Vector3d(0, 1, 1e14)}, {dice, Vector::Ones(1)}, false), 1);
  const Conditions found = certify(setup.envelope, Vector::Zero(3), 1, 1e-6, {}, 0);
  EXPECT_EQ(verdict_of(found), "undecided");
  EXPECT_NE(explanation_of(found).find("Rounding"), std::string::npos);
  History history;
  const Outcome outcome = run_method(options_for(MethodKind::cubic, 1000, setup.envelope), setup.envelope,
                                     Vector::Zero(3), history);
  EXPECT_NE(outcome.status, Status::converged);
}

/// f = x² + y − y²/2 for y < ½ only, so that every ascent ends at the wall, with a gradient in x of 0.
struct Walled final : JointProblem {
  Walled() : JointProblem(1, 1, true) {}
  double value(const Vector& p, Index /*row*/) const override {
    return p[1] < 0.5 ? p[0] * p[0] + p[1] - p[1] * p[1] / 2 : std::nan("");
  }
  Vector slope(const Vector& p, Index /*row*/) const override { return Eigen::Vector2d(2 * p[0], 1 - p[1]); }
  Vector bend(const Vector& /*p*/, Index /*row*/, const Vector& d) const override {
    return Eigen::Vector2d(2 * d[0], -d[1]);
  }
};

TEST(Certificate, AnAscentThatDoesNotFinishGivesNoVerdictAndNoConvergence) {
  ProblemSetup<Walled, PerSampleEnvelope> setup({}, 3);
  const Conditions found = certify(setup.envelope, Vector::Zero(1), 3, 1e-6, {}, 0);
  EXPECT_EQ(std::pair(verdict_of(found), found.unfinished_ascents),
            std::pair(std::string("undecided"), Index{3}));
  History history;
  EXPECT_EQ(run_method(options_for(MethodKind::cubic, 1000, setup.envelope), setup.envelope, Vector::Zero(1),
                       history)
                .status,
            Status::stopped);
}

TEST(Conditions, MatchesDenseEigenvalues) {
  QuadraticSetup setup(6, 45, 5);
  const Conditions certificate = certify(setup.envelope, setup.x, QuadraticSetup::kRows, 1e-12, 100, 0);
  EXPECT_NEAR(certificate.min_eigenvalue, symmetric_spectrum(setup.problem.schur()).values[0], 1e-9);
  EXPECT_LE(certificate.eigen_residual, 1e-7);
  EXPECT_TRUE(certificate.has_sound_inner_part());
  EXPECT_NEAR(certificate.max_inner_eigenvalue, -1, 1e-12);
  EXPECT_NEAR(certificate.gradient_norm,
              setup.problem.gradient(setup.x, setup.problem.maximiser(setup.x)).head(45).norm(), 1e-10);
}

TEST(DistributedCertificate, EqualsOneRanks) {
  const NetworkSpec spec{Model::mlp, {4}, Activation::softplus, {5}, 3};
  for (const Index rows : {2, 37}) {
    AdversarialSetup spread(spec, {.rows = rows, .communicator = Communicator::world()});
    AdversarialSetup alone(spec, {.rows = rows});
    coordinate(spread.communicator, spread.envelope, [&](Envelope& envelope) {
      const Conditions expected = certify(alone.envelope, alone.x, rows, 1e-6, 100, 0);
      const Conditions actual = certify(envelope, alone.x, rows, 1e-6, 100, 0);
      EXPECT_NEAR(actual.min_eigenvalue, expected.min_eigenvalue, 1e-5);
      EXPECT_EQ(actual.max_inner_eigenvalue, expected.max_inner_eigenvalue);
    });
  }
}

}  // namespace
}  // namespace cubimax
