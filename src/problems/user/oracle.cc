#include "problems/user/oracle.h"

#include "problems/user/user_rows.h"

namespace cubimax {
namespace {

class UserBlock final : public Block {
 public:
  UserBlock(Problem& problem, const Shard& shard, const Properties& properties, const Bounds* bounds)
      : rows_(problem, shard, {properties.x_size, properties.y_size}),
        bounds_(bounds),
        shared_y_(properties.y_per_sample ? 0 : properties.y_size),
        zero_x_(Vector::Zero(properties.x_size)) {}

  void load(const Point& x, Rows rows, const Stack* y) override {
    x_ = x.values;
    rows_.load(rows);
    y_.wide = y != nullptr ? y->wide : rows_.start_y();
    const Index outside = y == nullptr && bounds_ != nullptr ? bounds_->admit(y_.wide) : -1;
    if (outside < 0) return;
    throw input_error(
        "the sample in row {} (from 0): start_y gives a y outside its feasible set. Give one inside, or "
        "zeros.",
        rows[outside]);
  }
  Stack& y() override { return y_; }
  void evaluate() override {}

  Numbers values() override {
    Numbers out(rows_.all().size());
    rows_.values(x_, span_of(y_.wide), span_of(out), true);
    return out;
  }
  void gradient_y(Stack& out) override {
    rows_.add_gradient(rows_.all(), x_, span_of(y_.wide), cleared(spare_x_, zero_x_),
                       cleared(out.wide, y_.wide));
  }
  void product_21(const Point& v, Stack& out) override {
    product_y(v.values, cleared(spare_y_, y_.wide), out);
  }
  void product_22(const Stack& u, Stack& out) override { product_y(span_of(zero_x_), span_of(u.wide), out); }

  void take(const Terms& terms, const Numbers& /*factors*/) override { terms_ = terms; }
  void add(Range samples, Stack& sum) override {
    const UserRows::Out out_x = span_of(sum.wide).first(x_.size());
    const UserRows::Out out_y =
        shared_y_ > 0 ? span_of(sum.wide).last(shared_y_) : cleared(spare_y_, y_.wide);
    if (terms_.gradient) rows_.add_gradient(samples, x_, span_of(y_.wide), out_x, out_y);
    if (terms_.u == nullptr) return;
    const UserRows::In v = terms_.v != nullptr ? terms_.v->values : span_of(zero_x_);
    rows_.add_product(samples, x_, span_of(y_.wide), v, span_of(terms_.u->wide), out_x, out_y);
  }

 private:
  static UserRows::Out cleared(Vector& vector, const Vector& like) {
    return span_of(vector.setZero(like.size()));
  }

  void product_y(UserRows::In v, UserRows::In u, Stack& out) {
    rows_.add_product(rows_.all(), x_, span_of(y_.wide), v, u, cleared(spare_x_, zero_x_),
                      cleared(out.wide, y_.wide));
  }

  UserRows rows_;
  const Bounds* bounds_;
  Index shared_y_;
  const Vector zero_x_;
  UserRows::In x_;
  Stack y_;
  Vector spare_x_;
  Vector spare_y_;
  Terms terms_;
};

std::vector<LayerLayout> layers_of(const Layout& layout, Index size) {
  if (layout.undecayed < 0 || layout.undecayed > size) {
    throw input_error("its layout spares {} entries from decay, and x has {}. Give from 0 to that many.",
                      layout.undecayed, size);
  }
  std::vector<LayerLayout> layers;
  Index end = 0;
  for (const auto& [rows, columns] : layout.layers) {
    if (rows < 1 || columns < 0 || columns >= size || rows > (size - end) / (columns + 1)) {
      throw input_error(
          "layer {} of its layout is {} by {}, and x has {} entries left for it and its biases. Give a shape "
          "that fits.",
          layers.size(), rows, columns, size - end);
    }
    layers.push_back({fmt::format("fc{}", layers.size() + 1), {rows, columns}, end, rows, columns});
    end = layers.back().end();
  }
  if (!layers.empty() && end < size) layers.push_back({.offset = end, .units = size - end});
  return layers;
}

}  // namespace

Properties UserOracle::describe(const Traits& traits, const Dimensions& dimensions) {
  // A block's own y's go in step, so they all wait for the slowest.
  return {.x_size = dimensions.x,
          .y_size = dimensions.y,
          .y_per_sample = traits.y_per_sample,
          .provisional = dimensions.x == 0,
          .block_size = traits.y_per_sample ? 64 : kMostSystems,
          .least_group = 4};
}

UserOracle::UserOracle(Problem& problem, const Shard& shard, const Dimensions& dimensions)
    : Oracle(describe(problem.traits(), dimensions)), problem_(problem), shard_(shard) {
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
  return std::make_unique<UserBlock>(problem_, shard_, properties_, bounds());
}

}  // namespace cubimax
