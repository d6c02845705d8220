#include "problems/dro/oracle.h"

#include <optional>
#include <stdexcept>

namespace cubimax {
namespace {

/// What both kinds of block have in common. Under a closed form, nothing asks for H22.
class DroBlock : public Block {
 public:
  DroBlock(const LossModel& model, const Shard& shard) : losses_(model, shard) {}

  Stack& y() final { return y_; }
  void evaluate() final {}
  void product_22(const Stack& /*u*/, Stack& /*out*/) final { refuse(); }
  void close(Stack& sum) final { losses_.flush(sum.wide); }

 protected:
  [[noreturn]] static void refuse() { throw std::logic_error("a y with a closed form was asked about"); }

  RowLosses losses_;
  Stack y_;
};

}  // namespace

class DroOracle::OverRows final : public DroBlock {
 public:
  explicit OverRows(const DroOracle& oracle)
      : DroBlock(oracle.model_, oracle.shard_), oracle_(oracle), place_(oracle.model_.parameters()) {}

  /// A network's state is too large to be worth keeping.
  std::unique_ptr<Block> sibling() const override {
    return oracle_.model_.network ? nullptr : std::make_unique<OverRows>(oracle_);
  }
  Index bytes() const override {
    constexpr Index kTables = 5;  // that have an entry for each row and output
    const LossModel& model = oracle_.model_;
    if (model.network) return 0;
    return static_cast<Index>(sizeof(*this) + sizeof(double) * kTables * kMostSystems * model.outputs);
  }

  void load(const Point& x, Rows rows, const Stack* /*y*/) override {
    losses_.load(x, rows);
    const double h = x.values[place_];
    oracle_.divergence_.weigh(oracle_.model_.kernels, losses_.values() - h, values_, t_, slopes_);
    values_ += h;
  }

  Numbers values() override { return values_; }
  void gradient_y(Stack& /*out*/) override { refuse(); }
  void product_21(const Point& /*v*/, Stack& /*out*/) override { refuse(); }

  void take(const Terms& terms, const Numbers& /*factors*/) override {
    // The gradient is (t ∇ℓ, 1 − t). Along v, t changes by ṫ = t′ (∇ℓᵀv − v_h).
    if (terms.u == nullptr) {
      threshold_terms_ = 1 - t_;
      return losses_.take_gradient(t_);
    }
    Numbers rates =
        slopes_ * (losses_.tangents(terms.v) - (terms.v != nullptr ? terms.v->values[place_] : 0));
    if (terms.gradient) rates += t_;
    threshold_terms_ = (terms.gradient ? 1 : 0) - rates;
    losses_.take_product(rates, t_);
  }

  void add(Range samples, Stack& sum) override {
    losses_.add(samples, sum.wide);
    double total = sum.wide[place_];
    for (Index i = samples.begin; i < samples.end; ++i) total += threshold_terms_[i];
    sum.wide[place_] = total;
  }

 private:
  const DroOracle& oracle_;
  Index place_;  ///< Of h in x
  Numbers values_;
  Numbers t_;
  Numbers slopes_;
  Numbers threshold_terms_;
};

class DroOracle::OverGroups final : public DroBlock {
 public:
  explicit OverGroups(const DroOracle& oracle) : DroBlock(oracle.model_, oracle.shard_), oracle_(oracle) {}

  void load(const Point& x, Rows rows, const Stack* y) override {
    if (y_.wide.size() == 0 || y_.wide != y->wide) {
      y_.wide = y->wide;
      price_.reset();
    }
    losses_.load(x, rows);
    factors_.resize(std::ssize(rows));
    for (Index i = 0; i < factors_.size(); ++i) {
      groups_[i] = oracle_.shard_.group(rows[i]);
      factors_[i] = oracle_.inverse_shares_[groups_[i]];
    }
  }

  Numbers values() override { return for_rows(y_.wide) * losses_.values() - price(); }
  void gradient_y(Stack& out) override { sum_by_group(losses_.values(), out.wide); }
  void product_21(const Point& v, Stack& out) override { sum_by_group(losses_.tangents(&v), out.wide); }

  void take(const Terms& terms, const Numbers& /*factors*/) override {
    const Numbers weights = for_rows(y_.wide);
    tangents_.resize(0);
    if (terms.u == nullptr) return losses_.take_gradient(weights);
    tangents_ = losses_.tangents(terms.v);
    losses_.take_product(for_rows(terms.u->wide) + (terms.gradient ? 1 : 0) * weights, weights);
  }

  void add(Range samples, Stack& sum) override {
    losses_.add(samples, sum.wide);
    // The rows of y get H21 v. They serve to measure the noise, which H22 u doesn't add to.
    const Index first = oracle_.properties_.x_size;
    for (Index i = 0; i < tangents_.size(); ++i) sum.wide[first + groups_[i]] += factors_[i] * tangents_[i];
  }

 private:
  /// Each row's group's entry, over the group's share.
  Numbers for_rows(const Vector& of_groups) const {
    Numbers entries(factors_.size());
    for (Index i = 0; i < entries.size(); ++i) entries[i] = factors_[i] * of_groups[groups_[i]];
    return entries;
  }

  /// The transpose of that.
  void sum_by_group(const Numbers& of_rows, Vector& sums) const {
    sums.setZero(y_.wide.size());
    for (Index i = 0; i < of_rows.size(); ++i) sums[groups_[i]] += factors_[i] * of_rows[i];
  }

  double price() {
    if (price_) return *price_;
    const auto n = static_cast<double>(y_.wide.size());
    double sum = 0;
    for (const double q : y_.wide) sum += oracle_.divergence_.price(n * q);
    return price_.emplace(sum / n);
  }

  const DroOracle& oracle_;
  std::array<std::int32_t, kMostSystems> groups_{};
  Numbers factors_;
  Numbers tangents_;
  std::optional<double> price_;  ///< Of `y_`
};

Properties DroOracle::describe(bool over_groups, LossKind loss, bool network, bool smooth) {
  Properties all{.y_size = 1,
                 .undecayed = over_groups ? 0 : 1,
                 .y_per_sample = !over_groups,
                 .smooth = smooth,
                 .closed_form = true,
                 .convex = !network,
                 .network = network,
                 .scaled_columns = true,
                 .takes_groups = true,
                 .unit = loss == LossKind::logistic ? 1.0 : 0.0};
  if (network) all.precision = std::numeric_limits<float>::epsilon();
  return all;
}

DroOracle::DroOracle(const LossModel& model, const Shard& shard, const Divergence& divergence,
                     const std::vector<Index>& group_sizes, double density)
    : Oracle(describe(!group_sizes.empty(), model.loss, model.network != nullptr,
                      !model.network || model.network->is_smooth())),
      model_(model),
      shard_(shard),
      divergence_(divergence) {
  properties_.x_size = model.parameters() + properties_.undecayed;
  properties_.concavity = divergence.concavity();
  properties_.block_size = model.block_size();
  properties_.least_group = static_cast<Index>((model.network ? kLongestFloatSum : 4) / density);
  if (group_sizes.empty()) return;
  const auto rows = static_cast<double>(shard.total_rows);
  for (const Index size : group_sizes) inverse_shares_.push_back(rows / static_cast<double>(size));
  properties_.y_size = std::ssize(group_sizes);
  properties_.concavity *= static_cast<double>(group_sizes.size());
  properties_.rare_share = 1 / std::ranges::max(inverse_shares_);
}

std::unique_ptr<Block> DroOracle::make_block() const {
  if (properties_.y_per_sample) return std::make_unique<OverRows>(*this);
  return std::make_unique<OverGroups>(*this);
}

Vector DroOracle::maximiser(const Vector& b) const {
  return divergence_.worst_weights(b) / static_cast<double>(b.size());
}

Vector DroOracle::response(const Vector& y, const Vector& change) const {
  // Each weight follows its excess, and the threshold moves so that their sum stays.
  const auto n = static_cast<double>(y.size());
  Vector slopes = y;
  for (double& entry : slopes) entry = divergence_.slope_at(n * entry) / n;
  const double total = slopes.sum();
  const double shift = total > 0 ? slopes.dot(change) / total : 0;
  return slopes.array() * (change.array() - shift);
}

}  // namespace cubimax
