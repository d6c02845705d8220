#include "problems/dro/oracle.h"

#include <deque>
#include <map>
#include <optional>
#include <stdexcept>

namespace cubimax {
namespace {

/// What both kinds of block have in common. Under a closed form, nothing asks for H22.
class DroBlock : public Block {
 public:
  Stack& y() final { return y_; }
  void evaluate() final {}
  void product_22(const Stack& /*u*/, Stack& /*out*/) final { refuse(); }

 protected:
  [[noreturn]] static void refuse() { throw std::logic_error("a y with a closed form was asked about"); }

  Stack y_;
};

/// The memory of a block's state, or 0 for a network's, which is too large to be worth keeping.
template <class State>
Index kept_bytes(const LossModel& model) {
  constexpr Index kTables = 5;  // that have an entry for each row and output
  if (model.network) return 0;
  return static_cast<Index>(sizeof(State) + sizeof(double) * kTables * kBlockRows * model.outputs);
}

/// A block's rows at one x.
struct GroupedRows {
  RowLosses losses;
  std::vector<Index> rows;
  std::array<std::int32_t, kBlockRows> groups{};
  Numbers factors;  ///< 1/s_g
};

/// With a shared y, each product passes over its rows twice. This keeps their scores for as long as x stays.
class GroupedRowsCache {
 public:
  GroupedRowsCache(const LossModel& model, const Shard& shard, const std::vector<double>& inverse_shares)
      : model_(model), shard_(shard), inverse_shares_(inverse_shares) {
    constexpr Index kBytes = Index{32} << 20U;
    constexpr Index kLongestX = 4096;  // A longer one takes too long to compare.
    if (!model.network && model.parameters() <= kLongestX)
      most_kept_ = kBytes / kept_bytes<GroupedRows>(model);
  }

  GroupedRows& at(const Point& x, Rows rows) {
    if (most_kept_ > 0 && !std::ranges::equal(x.values, x_)) {
      x_.assign(x.values.begin(), x.values.end());
      kept_.clear();
    }
    const std::pair key(rows.front(), rows.back());
    const auto found = kept_.find(key);
    if (found != kept_.end() && std::ranges::equal(found->second->rows, rows)) return *found->second;
    // The first block that isn't kept serves as a spare.
    if (pool_.size() == kept_.size()) pool_.push_back({{model_, shard_}});
    GroupedRows& block = pool_[kept_.size()];
    block.rows.assign(rows.begin(), rows.end());
    block.losses.load(x, block.rows);
    block.factors.resize(std::ssize(rows));
    for (Index i = 0; i < std::ssize(rows); ++i) {
      block.groups[i] = shard_.group(rows[i]);
      block.factors[i] = inverse_shares_[block.groups[i]];
    }
    if (std::ssize(kept_) < most_kept_) kept_.emplace(key, &block);
    return block;
  }

 private:
  const LossModel& model_;
  const Shard& shard_;
  const std::vector<double>& inverse_shares_;
  Index most_kept_ = 0;
  std::vector<double> x_;
  std::deque<GroupedRows> pool_;
  std::map<std::pair<Index, Index>, GroupedRows*> kept_;  ///< By their first and last row
};

}  // namespace

class DroOracle::OverRows final : public DroBlock {
 public:
  explicit OverRows(const DroOracle& oracle)
      : oracle_(oracle), losses_(oracle.model_, oracle.shard_), place_(oracle.model_.parameters()) {}

  std::unique_ptr<Block> sibling() const override {
    return bytes() > 0 ? std::make_unique<OverRows>(oracle_) : nullptr;
  }
  Index bytes() const override { return kept_bytes<OverRows>(oracle_.model_); }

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
  void close(Stack& sum) override { losses_.flush(sum.wide); }

 private:
  const DroOracle& oracle_;
  RowLosses losses_;
  Index place_;  ///< Of h in x
  Numbers values_;
  Numbers t_;
  Numbers slopes_;
  Numbers threshold_terms_;
};

class DroOracle::OverGroups final : public DroBlock {
 public:
  explicit OverGroups(const DroOracle& oracle)
      : oracle_(oracle), cache_(oracle.model_, oracle.shard_, oracle.inverse_shares_) {}

  void load(const Point& x, Rows rows, const Stack* y) override {
    if (y_.wide.size() == 0 || y_.wide != y->wide) {
      y_.wide = y->wide;
      price_.reset();
    }
    at_ = &cache_.at(x, rows);
  }

  Numbers values() override { return for_rows(y_.wide) * at_->losses.values() - price(); }
  void gradient_y(Stack& out) override { sum_by_group(at_->losses.values(), out.wide); }
  void product_21(const Point& v, Stack& out) override { sum_by_group(at_->losses.tangents(&v), out.wide); }

  void take(const Terms& terms, const Numbers& /*factors*/) override {
    const Numbers weights = for_rows(y_.wide);
    tangents_.resize(0);
    if (terms.u == nullptr) return at_->losses.take_gradient(weights);
    tangents_ = at_->losses.tangents(terms.v);
    at_->losses.take_product(for_rows(terms.u->wide) + (terms.gradient ? 1 : 0) * weights, weights);
  }

  void add(Range samples, Stack& sum) override {
    at_->losses.add(samples, sum.wide);
    // The rows of y get H21 v. They serve to measure the noise, which H22 u doesn't add to.
    const Index first = oracle_.properties_.x_size;
    for (Index i = 0; i < tangents_.size(); ++i)
      sum.wide[first + at_->groups[i]] += at_->factors[i] * tangents_[i];
  }

  void close(Stack& sum) override { at_->losses.flush(sum.wide); }

 private:
  /// Each row's group's entry, over the group's share.
  Numbers for_rows(const Vector& of_groups) const {
    Numbers entries(at_->factors.size());
    for (Index i = 0; i < entries.size(); ++i) entries[i] = at_->factors[i] * of_groups[at_->groups[i]];
    return entries;
  }

  /// The transpose of that.
  void sum_by_group(const Numbers& of_rows, Vector& sums) const {
    sums.setZero(y_.wide.size());
    for (Index i = 0; i < of_rows.size(); ++i) sums[at_->groups[i]] += at_->factors[i] * of_rows[i];
  }

  double price() {
    if (price_) return *price_;
    const auto n = static_cast<double>(y_.wide.size());
    double sum = 0;
    for (const double q : y_.wide) sum += oracle_.divergence_.price(n * q);
    return price_.emplace(sum / n);
  }

  const DroOracle& oracle_;
  GroupedRowsCache cache_;
  GroupedRows* at_ = nullptr;
  Numbers tangents_;
  std::optional<double> price_;  ///< Of `y_`
};

Properties DroOracle::describe(bool over_groups, bool network, bool smooth) {
  Properties all{.y_size = 1,
                 .undecayed = over_groups ? 0 : 1,
                 .y_per_sample = !over_groups,
                 .smooth = smooth,
                 .closed_form = true,
                 .convex = !network,
                 .network = network,
                 .scaled_columns = true,
                 .takes_groups = true};
  if (network) all.precision = std::numeric_limits<float>::epsilon();
  return all;
}

DroOracle::DroOracle(const LossModel& model, const Shard& shard, const Divergence& divergence,
                     const std::vector<Index>& group_sizes, double density)
    : Oracle(describe(!group_sizes.empty(), model.network != nullptr,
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
  // A batch finds the right weights only if it knows each group's mean loss to within ν, which takes 1/ν²
  // times the rows. A network gains more from many rough steps.
  const double usable = model.network ? 1 : std::min(1.0, divergence.penalty() * divergence.penalty());
  properties_.rare_share = std::max(usable / std::ranges::max(inverse_shares_), 1 / rows);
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
