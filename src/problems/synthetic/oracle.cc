#include "problems/synthetic/oracle.h"

#include <cmath>

namespace cubimax {
namespace {

struct Derivatives {
  double value;
  double first;
  double second;
};

/// The paper's w, with ε = 0.01 and L = 5. It is even: a cap, a straight slope, then a well.
Derivatives w(double x) {
  constexpr double kRoot = 0.1;  // √ε
  constexpr double kLength = 5;
  constexpr double kCube = kRoot * kRoot * kRoot;
  const double t = std::abs(x);
  const double sign = x < 0 ? -1 : 1;
  if (t <= kRoot) return {t * t * (t / 3 - kRoot), sign * t * (t - 2 * kRoot), 2 * (t - kRoot)};
  if (t <= kLength * kRoot) return {kCube / 3 - kRoot * kRoot * t, -sign * kRoot * kRoot, 0};
  const double d = t - (kLength + 1) * kRoot;
  return {d * d * (kRoot + d / 3) - (3 * kLength + 1) * kCube / 3, sign * d * (2 * kRoot + d),
          2 * (kRoot + d)};
}

class SyntheticBlock final : public Block {
 public:
  explicit SyntheticBlock(const Shard& shard) : shard_(shard) {}

  void load(const Point& x, Rows rows, const Stack* y) override {
    x_ = Eigen::Vector3d(x.values.data());
    y_ = *y;
    features_.resize(2, std::ssize(rows));
    for (Index i = 0; i < features_.cols(); ++i) shard_.copy_row(rows[i], &features_(0, i));
    // f_i is linear in (1, A_i, B_i), so a sum over rows needs only their totals.
    count_ = static_cast<double>(rows.size());
    totals_ = features_.rowwise().sum();
  }
  Stack& y() override { return y_; }
  void evaluate() override {}

  Numbers values() override {
    const double own = w(x_[2]).value - (concavities_ * y_.wide.array().square()).sum() / 2;
    return own + features_.transpose().lazyProduct(x_.head<2>().cwiseProduct(y_.wide)).array();
  }
  void gradient_y(Stack& out) override { out.wide = in_y(x_.data(), y_.wide); }
  void product_21(const Point& v, Stack& out) override {
    out.wide = in_y(v.values.data(), Eigen::Vector2d::Zero());
  }
  void product_22(const Stack& u, Stack& out) override { out.wide = in_y(nullptr, u.wide); }

  void take(const Terms& terms, const Numbers& /*factors*/) override { terms_ = terms; }
  void add(Range /*samples*/, Stack& sum) override {
    const auto add_part = [&](const double* v, const Vector& u, double third) {
      sum.wide.head<2>() += totals_.cwiseProduct(u);
      sum.wide[2] += count_ * third;
      sum.wide.tail<2>() += in_y(v, u);
    };
    const double* v = terms_.v != nullptr ? terms_.v->values.data() : nullptr;
    if (terms_.gradient) add_part(x_.data(), y_.wide, w(x_[2]).first);
    if (terms_.u != nullptr) add_part(v, terms_.u->wide, v != nullptr ? w(x_[2]).second * v[2] : 0);
  }

 private:
  /// H21 v + H22 u, which at (x, y) is ∇2 f too. A null v is 0.
  Eigen::Vector2d in_y(const double* v, const Eigen::Vector2d& u) const {
    const Eigen::Vector2d own = -count_ * concavities_ * u.array();
    return v != nullptr ? own + totals_.cwiseProduct(Eigen::Vector2d(v)) : own;
  }

  const Eigen::Array2d concavities_{1.0 / 20, 5};
  const Shard& shard_;
  Eigen::Vector3d x_;
  Stack y_;
  Eigen::Matrix<double, 2, Eigen::Dynamic, 0, 2, kBlockRows> features_;
  double count_ = 0;
  Eigen::Vector2d totals_;
  Terms terms_;
};

}  // namespace

std::unique_ptr<Block> SyntheticOracle::make_block() const {
  return std::make_unique<SyntheticBlock>(shard_);
}

}  // namespace cubimax
