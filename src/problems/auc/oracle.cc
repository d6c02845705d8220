#include "problems/auc/oracle.h"

namespace cubimax {
namespace {

class AucBlock final : public Block {
 public:
  AucBlock(std::unique_ptr<Scorer> scorer, const Shard& shard, double p, Index x_size)
      : scorer_(std::move(scorer)), shard_(shard), p_(p), q_(p * (1 - p)), a_(x_size - 2), b_(x_size - 1) {}

  void load(const Point& x, Rows rows, const Stack* y) override {
    y_ = *y;
    count_ = std::ssize(rows);
    gap_ = q_ * (1 + x.values[b_] - x.values[a_]);
    const Scorer::Values scores = scorer_->score(x, rows);
    for (Index i = 0; i < count_; ++i) {
      Row& row = rows_[i] = shard_.label(rows[i]) == 1 ? Row{a_, 1 - p_, -1} : Row{b_, p_, 1};
      row.r = scores[i] - x.values[row.centre];
    }
  }
  Stack& y() override { return y_; }
  void evaluate() override {}

  Numbers values() override {
    Numbers out(count_);
    for (Index i = 0; i < count_; ++i)
      out[i] = rows_[i].k * rows_[i].r * rows_[i].r + alpha() * (2 * pull(rows_[i]) - q_ * alpha());
    return out;
  }
  void gradient_y(Stack& out) override { out.wide.setConstant(1, slope()); }
  void product_21(const Point& v, Stack& out) override { out.wide.setConstant(1, move_along(&v)); }
  void product_22(const Stack& u, Stack& out) override { out.wide = -weight() * u.wide; }

  void take(const Terms& terms, const Numbers& /*factors*/) override { terms_ = terms; }
  void add(Range /*samples*/, Stack& total) override {
    // The deltas are ∂/∂h. A gradient's count as part of a product's tangents, so one pass serves both.
    Vector& sum = total.wide;
    const double u = terms_.u != nullptr ? terms_.u->wide[0] : 0;
    if (terms_.u != nullptr) sum[b_ + 1] += move_along(terms_.v) - weight() * u;
    if (terms_.gradient) sum[b_ + 1] += slope();
    std::array<double, Kernels::kMaxLanes> deltas{};
    std::array<double, Kernels::kMaxLanes> added{};
    for (Index i = 0; i < count_; ++i) {
      const Row& row = rows_[i];
      deltas[i] = 2 * row.k * (row.r + row.sign * alpha());
      added[i] = (terms_.gradient ? deltas[i] : 0) +
                 (terms_.u != nullptr ? 2 * row.k * (row.r_tangent + row.sign * u) : 0);
      sum[row.centre] -= added[i];
    }
    terms_.u != nullptr ? scorer_->take_product(deltas, added) : scorer_->take_gradient(added);
    scorer_->add({0, count_}, sum);
    const double coupling = weight() * (u + (terms_.gradient ? alpha() : 0));
    sum[a_] -= coupling;
    sum[b_] += coupling;
  }
  void close(Stack& sum) override { scorer_->flush(sum.wide); }

 private:
  struct Row {
    Index centre;  ///< The place of a or b in x
    double k;
    double sign;
    double r;
    double r_tangent;
  };

  double alpha() const { return y_.wide[0]; }
  double weight() const { return 2 * q_ * static_cast<double>(count_); }
  double pull(const Row& row) const { return gap_ + row.sign * row.k * row.r; }

  double slope() const {
    double sum = 0;
    for (Index i = 0; i < count_; ++i) sum += 2 * (pull(rows_[i]) - q_ * alpha());
    return sum;
  }

  /// Sets the rows' tangents, and returns H21 v.
  double move_along(const Point* v) {
    const auto entry = [&](Index i) { return v != nullptr ? v->values[i] : 0; };
    const Scorer::Values tangents = scorer_->tangent(v);
    double sum = weight() * (entry(b_) - entry(a_));
    for (Index i = 0; i < count_; ++i) {
      Row& row = rows_[i];
      row.r_tangent = tangents[i] - entry(row.centre);
      sum += 2 * row.sign * row.k * row.r_tangent;
    }
    return sum;
  }

  std::unique_ptr<Scorer> scorer_;
  const Shard& shard_;
  double p_;
  double q_;
  Index a_;
  Index b_;
  Stack y_;
  Index count_ = 0;
  double gap_ = 0;
  std::array<Row, Kernels::kMaxLanes> rows_{};
  Terms terms_;
};

}  // namespace

Properties AucOracle::describe(bool network, bool smooth, Index columns) {
  Properties all{.y_size = 1,
                 .undecayed = 2,
                 .smooth = smooth,
                 .quadratic_in_y = true,
                 .convex = !network,
                 .convex_quadratic = !network,
                 .network = network,
                 .scaled_columns = true,
                 .rare_share = 0.5};
  if (network) all.precision = std::numeric_limits<float>::epsilon();
  if (!network) all.x_size = columns + 2;
  return all;
}

AucOracle::AucOracle(const Network* network, const Shard& shard, double positive_share, double density)
    : Oracle(describe(network != nullptr, network == nullptr || network->is_smooth(), shard.sample_size())),
      network_(network),
      shard_(shard),
      positive_share_(positive_share) {
  if (network != nullptr) properties_.x_size = network->parameters() + 2;
  properties_.concavity = 2 * positive_share * (1 - positive_share);
  properties_.rare_share = std::min(positive_share, 1 - positive_share);
  properties_.block_size = network != nullptr ? network->kernels().lanes() : Kernels::kMaxLanes;
  properties_.least_group = static_cast<Index>((network != nullptr ? kLongestFloatSum : 4) / density);
}

std::unique_ptr<Block> AucOracle::make_block() const {
  return std::make_unique<AucBlock>(make_scorer(), shard_, positive_share_, properties_.x_size);
}

}  // namespace cubimax
