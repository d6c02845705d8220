#include "cubimax/cubimax.h"
#include "support/fixtures.h"

namespace cubimax {
namespace {

/// f = yᵀx − ‖y‖²/2 + ‖x − z‖²/2. The best y is x's projection P(x) on the set, so ∇Φ = P(x) + x − z.
struct Projecting {
  FeasibleSet set;

  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& row) const {
    return dot(y, x) + (squared_distance(x, row.features) - squared_norm(y)) / 2;
  }
  static Dimensions dimensions(const DataInfo& data) { return {data.columns, data.columns}; }
  FeasibleSet feasible_set() const { return set; }
};

Vector projection_on(const FeasibleSet& set, const Vector& x) {
  if (const auto* box = std::get_if<Box>(&set)) return x.cwiseMax(box->low[0]).cwiseMin(box->high[0]);
  if (const auto* ball = std::get_if<Ball>(&set)) return x * std::min(1.0, ball->radius / x.norm());
  double low = -100;
  double high = 100;
  for (int k = 0; k < 100; ++k) {
    const double middle = (low + high) / 2;
    ((x.array() - middle).max(0).sum() > std::get<Simplex>(set).total ? low : high) = middle;
  }
  return (x.array() - low).max(0);
}

/// Every rank has the one row z.
Table only_row(const Vector& z) { return {span_of(z), {z.size()}}; }

const std::array<FeasibleSet, 4> kSets = {Box{{-0.3}, {0.5}}, Simplex{2}, Ball{0.7}, Box{{0}, {1e300}}};

TEST(DistributedBounds, EachSetReachesItsClosedForm) {
  for (unsigned seed = 0; seed < 24; ++seed) {
    Dice dice(seed);
    const FeasibleSet& set = kSets[seed / 2 % 4];
    const bool own_y = seed % 2 == 0;
    const Vector z = 2 * dice.vector(seed < 16 ? dice.whole(2, 8) : 60);
    SCOPED_TRACE(seed);
    Formula problem(Projecting{set}, {.y_per_sample = own_y});
    EXPECT_TRUE(check_derivatives(problem, only_row(z)).empty());
    const Summary found = solve(problem, only_row(z), {.tolerance = 1e-9});
    EXPECT_EQ(found.status, "converged");
    const Vector x = to_vector(found.x);
    EXPECT_LT((projection_on(set, x) + x - z).norm(), 2e-9);
    EXPECT_LT(own_y ? 0 : (to_vector(found.y) - projection_on(set, x)).norm(), 1e-9);
    EXPECT_EQ(certify(problem, only_row(z), found.x).verdict, "local-minimax");
  }
}

TEST(Bounds, TheCurvatureCoversTheFreeEntriesAndTheBallsBend) {
  // G = I + P′(x). In a box, P′ is 1 on a free entry and 0 on a bound one.
  const auto least = [](const FeasibleSet& set, const Vector& x, bool own_y) {
    Formula problem(Projecting{set}, {.y_per_sample = own_y});
    return certify(problem, only_row(x), span_of(x), {}, MPI_COMM_SELF).min_eigenvalue;
  };
  for (const bool own_y : {false, true}) {
    EXPECT_NEAR(least(kSets[0], Eigen::Vector2d(0.1, 0.2), own_y), 2, 1e-9);
    EXPECT_NEAR(least(kSets[0], Eigen::Vector2d(0.1, 3), own_y), 1, 1e-9);
    EXPECT_NEAR(least(kSets[1], Eigen::Vector2d(0.1, 0.2), own_y), 1, 1e-9);
    EXPECT_NEAR(least(kSets[2], Eigen::Vector2d(0.1, 0.2), own_y), 2, 1e-9);
    EXPECT_NEAR(least(kSets[2], Eigen::Vector2d(3, 4), own_y), 1, 1e-9);
  }
}

/// Φ = max(x, 0)²/2 + c x²/2 has one curvature on each side of 0, where y rests on its bound without a push.
struct Hinge {
  double c;

  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& /*row*/) const {
    return y[0] * (x[0] - y[0] / 2) + x[0] * x[0] * (c / 2 + x[0] * x[0] / 4);
  }
  static Dimensions dimensions(const DataInfo& /*data*/) { return {1, 1}; }
  static FeasibleSet feasible_set() { return Box{.low = {0}}; }
};

TEST(Bounds, AWeaklyActiveBoundIsNamedAndHidesNoWayDown) {
  const Vector zero = Vector::Zero(1);
  for (const bool own_y : {false, true}) {
    Formula rising(Hinge{1}, {.y_per_sample = own_y});
    const Certificate minimum = certify(rising, only_row(zero), span_of(zero), {}, MPI_COMM_SELF);
    EXPECT_EQ(minimum.verdict, "local-minimax");
    EXPECT_NE(minimum.explanation.find("weakly active"), std::string::npos);
    // With y free, the curvature would be ½.
    Formula falling(Hinge{-0.5}, {.y_per_sample = own_y});
    EXPECT_EQ(certify(falling, only_row(zero), span_of(zero), {}, MPI_COMM_SELF).verdict, "undecided");
    const Summary found = solve(falling, only_row(zero), {}, MPI_COMM_SELF);
    EXPECT_EQ(found.status, "converged");
    EXPECT_NEAR(found.phi, -1.0 / 16, 1e-10);
  }
}

TEST(Bounds, EveryMethodStaysInsideOrRefuses) {
  const Vector z = Eigen::Vector3d(2, -0.2, -3);
  for (const std::string method : {"cubic-exact", "cubic-inexact", "cubic-stochastic", "mcn", "imcn", "gda",
                                   "adam", "tgda", "fr", "gdn", "cn"}) {
    SCOPED_TRACE(method);
    Formula problem(Projecting{kSets[0]});
    const auto solved = [&] {
      return solve(problem, only_row(z), {.method = method, .max_iterations = 3000}, MPI_COMM_SELF);
    };
    if (method == "tgda" || method == "fr") {
      EXPECT_THROW(solved(), Error);
    } else {
      EXPECT_LT((to_vector(solved().x) - Eigen::Vector3d(1.5, -0.1, -2.7)).norm(), 0.02);
    }
  }
}

}  // namespace
}  // namespace cubimax
