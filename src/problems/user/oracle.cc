#include "problems/user/oracle.h"

#include <atomic>

#include "problems/user/user_rows.h"

namespace cubimax {
namespace {

class UserBlock final : public Block {
 public:
  UserBlock(UserRows rows, const Properties& properties, const Bounds* bounds)
      : rows_(std::move(rows)), properties_(properties), bounds_(bounds) {}

  void load(const Point& x, Rows rows, const Stack* y) override {
    x_ = &x;
    rows_.load(rows);
    y_.wide = y != nullptr ? y->wide : rows_.start_y();
    const Index outside = y == nullptr && bounds_ != nullptr ? bounds_->admit(y_.wide) : -1;
    if (outside < 0) return evaluate();
    throw input_error(
        "the sample in row {} (from 0): start_y gives a y outside its feasible set. Give one inside, or "
        "zeros.",
        rows[outside]);
  }
  Stack& y() override { return y_; }
  void evaluate() override { rows_.move_to(x_->values, span_of(y_.wide), x_->version); }

  Numbers values() override {
    Numbers out(rows_.all().size());
    rows_.values(span_of(out), true);
    return out;
  }
  void gradient_y(Stack& out) override { rows_.add_gradient(rows_.all(), {}, cleared(out)); }
  void product_21(const Point& v, Stack& out) override {
    rows_.add_product(rows_.all(), v.values, {}, {}, cleared(out));
  }
  void product_22(const Stack& u, Stack& out) override {
    rows_.add_product(rows_.all(), {}, span_of(u.wide), {}, cleared(out));
  }

  void take(const Terms& terms, const Numbers& /*factors*/) override { terms_ = terms; }
  void add(Range samples, Stack& sum) override {
    const UserRows::Out out_x = span_of(sum.wide).first(properties_.x_size);
    const UserRows::Out out_y = span_of(sum.wide).last(properties_.y_per_sample ? 0 : properties_.y_size);
    if (terms_.gradient) rows_.add_gradient(samples, out_x, out_y);
    if (terms_.u == nullptr) return;
    const UserRows::In v = terms_.v != nullptr ? terms_.v->values : UserRows::In();
    rows_.add_product(samples, v, span_of(terms_.u->wide), out_x, out_y);
  }

  std::unique_ptr<Block> sibling() const override {
    return std::make_unique<UserBlock>(rows_.sibling(), properties_, bounds_);
  }
  Index bytes() const override { return properties_.block_size * rows_.kept_bytes_per_sample(); }

 private:
  UserRows::Out cleared(Stack& out) const { return span_of(out.wide.setZero(y_.wide.size())); }

  UserRows rows_;
  const Properties& properties_;
  const Bounds* bounds_;
  const Point* x_ = nullptr;
  Stack y_;
  Terms terms_;
};

std::vector<LayerLayout> layers_of(const Layout& layout, Index size) {
  if (layout.undecayed < 0 || layout.undecayed > size) {
    throw input_error("its layout spares {} entries from decay, and x has {}. Give from 0 to that many.",
                      layout.undecayed, size);
  }
  std::vector<LayerLayout> layers;
  Index end = 0;
  for (const auto& [rows, columns, has_bias] : layout.layers) {
    if (rows < 1 || columns < (has_bias ? 0 : 1) || columns > size ||
        rows > (size - end) / (columns + (has_bias ? 1 : 0))) {
      throw input_error(
          "layer {} of its layout is {} by {}, and x has {} entries left for it and its biases. Give a shape "
          "that fits.",
          layers.size(), rows, columns, size - end);
    }
    layers.push_back({fmt::format("fc{}", layers.size() + 1), {rows, columns}, end, rows, columns, has_bias});
    end = layers.back().end();
  }
  if (!layers.empty() && end < size) layers.push_back({.offset = end, .units = size - end});
  return layers;
}

}  // namespace

Properties UserOracle::describe(const Problem& problem, const Dimensions& dimensions) {
  const bool own_y = problem.traits().y_per_sample;
  // A block's own y's go in step, so they all wait for the slowest.
  Properties properties{.x_size = dimensions.x,
                        .y_size = dimensions.y,
                        .y_per_sample = own_y,
                        .provisional = dimensions.x == 0,
                        .block_size = own_y ? 64 : kBlockRows,
                        .least_group = 4};
  const auto* batched = dynamic_cast<const BatchedProblem*>(&problem);
  if (batched == nullptr) return properties;
  properties.costly_calls = true;
  properties.block_size = properties.least_group = batched->block_size();
  if (batched->is_single_precision()) properties.precision = std::numeric_limits<float>::epsilon();
  return properties;
}

UserOracle::UserOracle(Problem& problem, const Shard& shard, const Dimensions& dimensions)
    : Oracle(describe(problem, dimensions)), problem_(problem), shard_(shard) {
  const auto ask = [&] {
    const FeasibleSet set = problem.feasible_set();
    if (!std::holds_alternative<Unbounded>(set)) bounds_.emplace(set, dimensions.y);
    const Layout layout = problem.layout();
    layers_ = layers_of(layout, dimensions.x);
    properties_.undecayed = layout.undecayed;
  };
  call_user(problem.traits().name, ask, ExitStatus::bad_input);
  properties_.bounded = bounds_.has_value();
  properties_.network = !layers_.empty();
}

std::unique_ptr<Block> UserOracle::make_block() const {
  return std::make_unique<UserBlock>(UserRows(problem_, shard_, {properties_.x_size, properties_.y_size}),
                                     properties_, bounds());
}

void UserOracle::pack(Point& point) const {
  static std::atomic<Index> versions = 0;
  point.version = ++versions;
}

}  // namespace cubimax
