#include "problems/user/oracle.h"

#include "problems/user/user_rows.h"

namespace cubimax {
namespace {

class UserBlock final : public Block {
 public:
  UserBlock(Problem& problem, const Shard& shard, const Properties& properties)
      : rows_(problem, shard, {properties.x_size, properties.y_size}),
        shared_y_(properties.y_per_sample ? 0 : properties.y_size),
        zero_x_(Vector::Zero(properties.x_size)) {}

  void load(const Point& x, Rows rows, const Stack* y) override {
    x_ = x.values;
    rows_.load(rows);
    y_.wide = y != nullptr ? y->wide : rows_.start_y();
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
  Index shared_y_;
  const Vector zero_x_;
  UserRows::In x_;
  Stack y_;
  Vector spare_x_;
  Vector spare_y_;
  Terms terms_;
};

}  // namespace

Properties UserOracle::describe(const Traits& traits, const Dimensions& dimensions) {
  // A block's own y's go in step, so they all wait for the slowest.
  return {.x_size = dimensions.x,
          .y_size = dimensions.y,
          .y_per_sample = traits.y_per_sample,
          .block_size = traits.y_per_sample ? 64 : kMostSystems,
          .least_group = 4};
}

std::unique_ptr<Block> UserOracle::make_block() const {
  return std::make_unique<UserBlock>(problem_, shard_, properties_);
}

}  // namespace cubimax
