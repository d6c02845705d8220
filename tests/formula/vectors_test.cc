#include <gtest/gtest.h>

#include <numeric>
#include <random>

#include "cubimax/formula.h"
#include "formula/record.h"

namespace cubimax {
namespace {

using Doubles = std::vector<double>;

/// The vector operations under names that a formula can take as a parameter,
struct ByVectors {
  static auto dot(const auto& a, const auto& b) { return cubimax::dot(a, b); }
  static auto sum(const auto& a) { return cubimax::sum(a); }
  static auto norm(const auto& a) { return squared_norm(a); }
  static auto distance(const auto& a, const auto& b) { return squared_distance(a, b); }
  static auto log_sum_exp(const auto& a) { return cubimax::log_sum_exp(a); }
  static auto softmax(const auto& a) { return cubimax::softmax(a); }
  static auto affine(const auto& m, const auto& a, const auto& b) { return cubimax::affine(m, a, b); }
  static auto times(const auto& m, const auto& a, Index rows) { return matrix_times(m, a, rows); }
  static auto add(const auto& a, const auto& b) { return cubimax::add(a, b); }
  static auto subtract(const auto& a, const auto& b) { return cubimax::subtract(a, b); }
  static auto multiply(const auto& a, const auto& b) { return cubimax::multiply(a, b); }
  static auto scale(const auto& s, const auto& a) { return cubimax::scale(s, a); }
  static auto exps(const auto& a) { return each_exp(a); }
  static auto logs(const auto& a) { return each_log(a); }
  static auto tanhs(const auto& a) { return each_tanh(a); }
  static auto sigmoids(const auto& a) { return each_sigmoid(a); }
  static auto softpluses(const auto& a) { return each_softplus(a); }
  static auto relus(const auto& a) { return each_relu(a); }
  static auto sigmoid(const auto& a) { return cubimax::sigmoid(a); }
  static auto softplus(const auto& a) { return cubimax::softplus(a); }
};

/// and the same in scalar loops.
struct ByLoops {
  static auto made(std::size_t size, const auto& entry) {
    std::vector<decltype(entry(0))> out;
    out.reserve(size);
    for (std::size_t j = 0; j < size; ++j) out.push_back(entry(j));
    return out;
  }
  static auto each(const auto& a, const auto& g) {
    return made(a.size(), [&](std::size_t j) { return g(a[j]); });
  }
  static auto sum(const auto& a) {
    return std::accumulate(a.begin(), a.end(), std::remove_cvref_t<decltype(a[0])>(0));
  }
  static auto multiply(const auto& a, const auto& b) {
    return made(a.size(), [&](std::size_t j) { return a[j] * b[j]; });
  }
  static auto add(const auto& a, const auto& b) {
    return made(a.size(), [&](std::size_t j) { return a[j] + b[j]; });
  }
  static auto scale(const auto& s, const auto& a) {
    return each(a, [&](const auto& t) { return s * t; });
  }
  static auto subtract(const auto& a, const auto& b) { return add(a, scale(-1.0, b)); }
  static auto dot(const auto& a, const auto& b) { return sum(multiply(a, b)); }
  static auto dot(const auto& a, const Sample& b) {
    return sum(made(b.features.size(),
                    [&](std::size_t k) { return a[b.columns.empty() ? k : b.columns[k]] * b.features[k]; }));
  }
  static auto norm(const auto& a) { return dot(a, a); }
  static auto distance(const auto& a, const auto& b) { return norm(subtract(a, b)); }
  static auto times(const auto& m, const auto& a, Index rows) {
    const std::size_t width = m.size() / rows;
    return made(rows, [&](std::size_t i) { return dot(std::span(m).subspan(i * width, width), a); });
  }
  static auto affine(const auto& m, const auto& a, const auto& b) {
    return add(times(m, a, std::ssize(b)), b);
  }
  static auto sigmoid(const auto& a) { return 1 / (1 + exp(-a)); }
  static auto softplus(const auto& a) { return log1p(exp(a)); }
  static auto exps(const auto& a) {
    return each(a, [](const auto& t) { return exp(t); });
  }
  static auto logs(const auto& a) {
    return each(a, [](const auto& t) { return log(t); });
  }
  static auto tanhs(const auto& a) {
    return each(a, [](const auto& t) { return tanh(t); });
  }
  static auto sigmoids(const auto& a) {
    return each(a, [](const auto& t) { return sigmoid(t); });
  }
  static auto softpluses(const auto& a) {
    return each(a, [](const auto& t) { return softplus(t); });
  }
  static auto relus(const auto& a) {
    return each(a, [](const auto& t) { return fmax(t, 0.0); });
  }
  static auto log_sum_exp(const auto& a) { return log(sum(exps(a))); }
  static auto softmax(const auto& a) { return scale(1 / sum(exps(a)), exps(a)); }
};

constexpr Index kWidth = 11;
constexpr Index kUnits = 9;
constexpr Dimensions kSizes = {kUnits * (kWidth + 1) + 3, kWidth + 2};

/// Every operation, on every kind of operand: inputs, results, constants, and a program's own vectors.
template <class Op>
struct EveryOperation {
  int* calls = nullptr;

  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& sample) const {
    if (calls != nullptr) ++*calls;
    const Vec<T> matrix = x.first(kUnits * kWidth);
    const Vec<T> bias = x.subspan(matrix.size(), kUnits);
    const Vec<T> point = y.subspan(1, kWidth);
    const Doubles passing(kWidth, sample.label);
    const std::vector<T> constants(kWidth, T(0.3));
    std::vector<T> own(point.begin(), point.end());
    const T copied = Op::dot(own, x.subspan(2, kWidth));
    own[1] = 2 * own[1] + 1;
    own[2] = x.back() * y[0];
    own[3] = 0.5;
    own[4] = own[5];

    const std::vector<T> a = Op::softpluses(Op::affine(matrix, point, bias));
    const std::vector<T> b = Op::tanhs(Op::affine(matrix, sample, a));
    const std::vector<T> c = Op::sigmoids(Op::times(matrix, own, kUnits));
    const std::vector<T> d = Op::times(Op::multiply(b, c), y.last(3), 3);
    const std::vector<T> e = Op::add(Op::times(y.first(12), d, 4), Op::times(Doubles(12, 0.7), d, 4));
    const std::vector<T> unused = Op::logs(Op::subtract(a, a));  // Its derivatives are infinite.
    const T sparse =
        Op::dot(point, sample) * Op::dot(own, sample) + Op::sum(Op::times(matrix, sample, kUnits));
    T total = Op::softplus(copied) * Op::sigmoid(sparse) + Op::log_sum_exp(e) * Op::dot(Op::softmax(b), c);
    total += sin(Op::distance(own, passing)) + Op::distance(a, bias) * Op::norm(Vec<T>(c).subspan(2, 5));
    total += Op::dot(Op::scale(x.back() * total / 9, Op::logs(a)), Op::exps(Op::scale(0.5, b)));
    total += Op::norm(Op::relus(Op::subtract(point, passing))) * Op::dot(passing, constants);
    total += Op::norm(Op::scale(y[0], passing)) + Op::sum(Op::exps(constants)) * Op::sum(x.last(0));
    if (sample.row % 3 == 0) total *= Op::dot(sample.features, sample.features) + Op::sum(bias);
    return unused[0] < 0 ? total : unused[0];
  }
  static Dimensions dimensions(const DataInfo& /*data*/) { return kSizes; }
};

/// Seeded samples, a point and a direction. Vectors in x and y are joined.
struct Scene {
  Scene(unsigned seed, bool own, bool sparse, Index count) : engine(seed), own_y(own) {
    for (Index i = 0; i < count; ++i) {
      std::vector<std::int32_t>& stored = columns.emplace_back();
      for (std::int32_t j = 0; sparse && i != 1 && j < kWidth; ++j) {
        if (engine() % 2 == 0) stored.push_back(j);
      }
      features.push_back(random(sparse ? std::ssize(stored) : kWidth));
      samples.push_back({i, features.back(), stored, random(1)[0]});
    }
    point = random(kSizes.x + kSizes.y * (own ? count : 1));
    direction = random(std::ssize(point));
  }

  Doubles random(Index size) {
    Doubles values(size);
    for (double& value : values) value = std::uniform_real_distribution(-0.6, 0.6)(engine);
    return values;
  }
  static auto in_x(auto& joined) { return std::span(joined).first(kSizes.x); }
  static auto in_y(auto& joined) { return std::span(joined).subspan(kSizes.x); }
  Minibatch at(const Doubles& z) const { return {in_x(z), in_y(z), samples}; }
  Doubles moved(const Doubles& way, double length) const { return cubimax::add(point, scale(length, way)); }

  double value(Problem& problem, const Doubles& z) const {
    Doubles values(samples.size());
    problem.values(at(z), values);
    return sum(values);
  }
  Doubles gradient(Problem& problem, const Doubles& z) const {
    Doubles out(z.size());
    const double total = problem.add_gradient(at(z), in_x(out), in_y(out));
    EXPECT_NEAR(total, value(problem, z), 1e-11 * (1 + std::abs(total)));
    return out;
  }
  Doubles product(Problem& problem, const Doubles& way) const {
    Doubles out(point.size());
    problem.add_product(at(point), in_x(way), in_y(way), in_x(out), in_y(out));
    return out;
  }
  /// The direction's part in x, and that in y.
  std::array<Doubles, 2> sides() const {
    std::array<Doubles, 2> both = {direction, direction};
    std::ranges::fill(in_y(both[0]), 0);
    std::ranges::fill(in_x(both[1]), 0);
    return both;
  }

  std::mt19937 engine;
  bool own_y;
  std::vector<Doubles> features;
  std::vector<std::vector<std::int32_t>> columns;
  std::vector<Sample> samples;
  Doubles point;
  Doubles direction;
};

void expect_near(Vec<double> actual, Vec<double> expected, double tolerance) {
  ASSERT_GT(squared_norm(expected), 0);
  EXPECT_LT(std::sqrt(squared_distance(actual, expected) / squared_norm(expected)), tolerance);
}

void expect_both_sides_near(const Doubles& actual, const Doubles& expected, double tolerance) {
  expect_near(Scene::in_x(actual), Scene::in_x(expected), tolerance);
  expect_near(Scene::in_y(actual), Scene::in_y(expected), tolerance);
}

/// With a shared y and a y per sample, on dense and on sparse rows.
template <class Check>
void for_each_scene(Index samples, Check check) {
  for (unsigned seed = 0; seed < 12; ++seed) {
    SCOPED_TRACE(seed);
    check(Scene(seed, seed % 2 == 1, seed % 4 >= 2, samples));
  }
}

TEST(VectorOperations, MatchScalarLoops) {
  for_each_scene(70, [](const Scene& scene) {
    Formula fast(EveryOperation<ByVectors>{}, {.y_per_sample = scene.own_y});
    Formula plain(EveryOperation<ByLoops>{}, {.y_per_sample = scene.own_y});
    EXPECT_NEAR(scene.value(fast, scene.point), scene.value(plain, scene.point), 1e-9);
    expect_both_sides_near(scene.gradient(fast, scene.point), scene.gradient(plain, scene.point), 1e-12);
    for (const Doubles& way : scene.sides())
      expect_both_sides_near(scene.product(fast, way), scene.product(plain, way), 1e-12);
  });
}

TEST(VectorOperations, MatchFiniteDifferences) {
  constexpr double kStep = 1e-6;
  for_each_scene(3, [](const Scene& scene) {
    Formula problem(EveryOperation<ByVectors>{}, {.y_per_sample = scene.own_y});
    Doubles slopes;
    for (std::size_t j = 0; j < scene.point.size(); ++j) {
      Doubles axis(scene.point.size());
      axis[j] = 1;
      slopes.push_back(
          (scene.value(problem, scene.moved(axis, kStep)) - scene.value(problem, scene.moved(axis, -kStep))) /
          (2 * kStep));
    }
    expect_both_sides_near(scene.gradient(problem, scene.point), slopes, 1e-7);
    for (const Doubles& way : scene.sides()) {
      const Doubles change = subtract(scene.gradient(problem, scene.moved(way, kStep)),
                                      scene.gradient(problem, scene.moved(way, -kStep)));
      expect_both_sides_near(scene.product(problem, way), scale(0.5 / kStep, change), 1e-7);
    }
  });
}

TEST(FormulaRecord, ServesEveryBlockAndRangeFromOneCallForEachSample) {
  for_each_scene(7, [](const Scene& scene) {
    int calls = 0;
    Formula counted(EveryOperation<ByVectors>{&calls}, {.y_per_sample = scene.own_y});
    Formula plain(EveryOperation<ByLoops>{}, {.y_per_sample = scene.own_y});
    detail::Record record;
    record.move_to(*counted.recordable(), scene.at(scene.point), scene.own_y);
    const auto in_parts = [&](const auto& add_to) {
      Doubles out(scene.point.size());
      for (const Range part : {Range{0, 3}, Range{3, 7}}) add_to(part, Scene::in_x(out), std::span<double>());
      add_to(record.all(), std::span<double>(), Scene::in_y(out));
      return out;
    };
    const Vec<double> v = Scene::in_x(scene.direction);
    const Vec<double> u = Scene::in_y(scene.direction);
    expect_both_sides_near(
        in_parts([&](Range part, auto x, auto y) { record.add_product(part, v, {}, x, y); }),
        scene.product(plain, scene.sides()[0]), 1e-12);
    expect_both_sides_near(in_parts([&](Range part, auto x, auto y) { record.add_gradient(part, x, y); }),
                           scene.gradient(plain, scene.point), 1e-12);
    expect_both_sides_near(
        in_parts([&](Range part, auto x, auto y) { record.add_product(part, {}, u, x, y); }),
        scene.product(plain, scene.sides()[1]), 1e-12);
    EXPECT_EQ(calls, 7);
    EXPECT_GT(record.bytes_per_sample(), 0);
  });
}

TEST(FormulaRecord, MakesALongLogAgainInsteadOfKeepingIt) {
  const Scene scene(0, true, false, 256);
  int calls = 0;
  Formula counted(EveryOperation<ByLoops>{&calls}, {.y_per_sample = true});
  detail::Record record;
  record.move_to(*counted.recordable(), scene.at(scene.point), true);
  std::array<Doubles, 2> sums = {Doubles(kSizes.x), Doubles(kSizes.x)};
  for (Doubles& out : sums) record.add_gradient(record.all(), out, {});
  EXPECT_EQ(sums[0], sums[1]);
  EXPECT_EQ(calls, 2 * 256);
  EXPECT_EQ(record.bytes_per_sample(), 0);
}

struct FailingOnRequest {
  const Index* row;

  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& sample) const {
    const T value = EveryOperation<ByVectors>()(x, y, sample);
    if (sample.row == *row) throw std::runtime_error("no");
    return value;
  }
  static Dimensions dimensions(const DataInfo& /*data*/) { return kSizes; }
};

TEST(FormulaRecord, RecoversFromAFormulaThatThrows) {
  const Scene scene(0, false, false, 5);
  Index row = 3;
  Formula problem(FailingOnRequest{&row});
  detail::Record record;
  record.move_to(*problem.recordable(), scene.at(scene.point), false);
  Doubles out(scene.point.size());
  EXPECT_THROW(record.add_gradient(record.all(), Scene::in_x(out), Scene::in_y(out)), std::runtime_error);
  row = -1;
  std::ranges::fill(out, 0);
  record.add_gradient(record.all(), Scene::in_x(out), Scene::in_y(out));
  Formula copy = problem;
  EXPECT_EQ(out, scene.gradient(copy, scene.point));
}

TEST(FormulaRecord, LeavesADerivedClassItsOwnDerivatives) {
  struct Derived : Formula<EveryOperation<ByVectors>> {};
  EXPECT_EQ(Derived().recordable(), nullptr);
}

TEST(VectorOperations, DoNotOverflow) {
  const Doubles scores = {1000, 1000, -std::numeric_limits<double>::infinity()};
  EXPECT_DOUBLE_EQ(log_sum_exp(scores), 1000 + std::log(2.0));
  EXPECT_EQ(softmax(scores), (Doubles{0.5, 0.5, 0}));
  EXPECT_TRUE(std::isnan(log_sum_exp(Doubles{1, std::nan("")})));
  EXPECT_EQ(std::pair(softplus(1e4), softplus(-1e4)), std::pair(1e4, 0.0));
  EXPECT_EQ(std::pair(sigmoid(1e4), sigmoid(-1e4)), std::pair(1.0, 0.0));
}

TEST(VectorOperations, RefuseSizesThatDoNotFit) {
  const auto refusal = [](const auto& call) -> std::string {
    try {
      call();
    } catch (const std::invalid_argument& error) {
      return error.what();
    }
    return "";
  };
  const Doubles two = {1, 2};
  const Doubles three = {3, 4, 5};
  const std::vector<std::int32_t> columns = {0, 3};
  const Sample sparse{.features = two, .columns = columns};
  EXPECT_EQ(refusal([&] { dot(two, three); }), "dot: one vector has 2 entries, and the other 3");
  EXPECT_EQ(refusal([&] { dot(two, Sample{.features = three}); }),
            "dot: one vector has 2 entries, and the other 3");
  EXPECT_EQ(dot(Sample{.features = two}, three), 11);
  EXPECT_EQ(refusal([&] { dot(three, sparse); }),
            "dot: the sample has a feature in column 3 (from 0), and there are weights for 3 columns");
  EXPECT_EQ(refusal([&] { affine(three, two, two); }), "affine: a matrix of 3 entries can't have 2 rows");
  EXPECT_EQ(refusal([&] { matrix_times(three, two, 1); }),
            "matrix_times: the matrix has 1 rows of 3 entries, and the vector has 2");
  EXPECT_NE(refusal([&] { matrix_times(three, sparse, 1); }), "");
  EXPECT_NE(refusal([&] { subtract(two, three); }), "");
}

}  // namespace
}  // namespace cubimax

namespace own_names {
namespace {

cubimax::Real softplus(const cubimax::Real& a) { return a + 1; }
template <class A, class B>
cubimax::Real dot(A a, B b) {
  return a[0] - b[0];
}

TEST(VectorOperations, LeaveAProgramItsOwnFunctionsOfTheSameNames) {
  const std::vector<cubimax::Real> a = {3};
  EXPECT_EQ(softplus(dot(a, a)).value(), 1);
}

}  // namespace
}  // namespace own_names
