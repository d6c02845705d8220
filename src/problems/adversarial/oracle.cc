#include "problems/adversarial/oracle.h"

#include <cmath>
#include <utility>

#include "models/pass.h"

namespace cubimax {
namespace {

/// The gradient, and the two terms of a product. Each has a float32 sum of its own until the sum is closed.
constexpr Index kMostTerms = 3;

/// What sibling blocks share.
struct Scratch {
  explicit Scratch(const Network& network)
      : layers(network.make_scratch()),
        product(network, layers),
        spare(network, layers),
        terms(kMostTerms, {network, layers}) {}

  Tile layers;
  TangentPass product;
  TangentPass spare;
  std::vector<WeightTerm> terms;
  Index taken = 0;
  /// The block and the direction of the pass in `product`, until that is used up.
  std::pair<const Block*, const Point*> begun;
};

}  // namespace

class AdversarialOracle::Samples final : public Block {
 public:
  Samples(const AdversarialOracle& oracle, std::shared_ptr<Scratch> scratch)
      : oracle_(oracle), scratch_(std::move(scratch)), pass_(oracle.network_, scratch_->layers) {}

  std::unique_ptr<Block> sibling() const override { return std::make_unique<Samples>(oracle_, scratch_); }
  Index bytes() const override { return pass_.bytes() + 2 * space_.stack_bytes(); }

  void load(const Point& x, Rows rows, const Stack* start) override {
    x_ = x.packed.data();
    space_ = Space(space_.size(), std::ssize(rows), oracle_.lanes());
    pass_.load(oracle_.shard_, rows);
    clean_ = y();
    if (start != nullptr) y() = *start;
  }

  Stack& y() override { return pass_.input(); }

  void evaluate() override {
    pass_.forward(x_);
    backward_done_ = false;
    scratch_->begun = {};
    space_.combine(space_.all(1), y(), space_.all(-1), clean_, displacement_);
  }

  Numbers values() override { return losses() - oracle_.penalty_ * space_.dot(displacement_, displacement_); }

  /// The probability of a wrong class, which bounds the loss's gradient in the logits.
  Numbers importance() override { return -(-losses()).expm1(); }

  void gradient_y(Stack& out) override {
    space_.scale(space_.all(-2 * oracle_.penalty_), displacement_, out);
    differentiated().add_input_gradient(out.narrow);
  }

  void product_21(const Point& v, Stack& out) override {
    out.narrow.resize(y().narrow.size());
    scratch_->product.run(differentiated(), v.packed.data(), nullptr, &out.narrow);
    scratch_->begun = {this, &v};
  }

  void product_22(const Stack& u, Stack& out) override {
    out.narrow.resize(y().narrow.size());
    scratch_->spare.run(differentiated(), nullptr, &u.narrow, &out.narrow);
    space_.add(space_.all(-2 * oracle_.penalty_), u, out);
  }

  void take(const Terms& terms, const Numbers& factors) override {
    Scratch& scratch = *scratch_;
    LaneValues weights;
    Eigen::ArrayXf::Map(weights.data(), factors.size()) = factors.cast<float>();
    scratch.taken = 0;
    if (terms.gradient) differentiated().weight_gradient(weights, scratch.terms[scratch.taken++]);
    if (terms.u == nullptr) return;
    if (std::exchange(scratch.begun, {}) == std::pair<const Block*, const Point*>(this, terms.v)) {
      scratch.spare.run(differentiated(), nullptr, &terms.u->narrow, nullptr);
      scratch.product.add(scratch.spare);
    } else {
      scratch.product.run(differentiated(), terms.v != nullptr ? terms.v->packed.data() : nullptr,
                          &terms.u->narrow, nullptr);
    }
    scratch.product.weight_part(pass_, weights, scratch.terms[scratch.taken],
                                scratch.terms[scratch.taken + 1]);
    scratch.taken += 2;
  }

  void add(Range samples, Stack& sum) override {
    for (Index k = 0; k < scratch_->taken; ++k)
      scratch_->terms[k].add(samples, &sum.narrow[k * oracle_.properties_.x_size]);
  }

  void close(Stack& sum) override {
    Eigen::Map<Eigen::MatrixXf> sums(sum.narrow.data(), oracle_.properties_.x_size, scratch_->taken);
    for (Index k = 1; k < sums.cols(); ++k) {
      sums.col(0) += sums.col(k);
      sums.col(k).setZero();
    }
  }

  const Space& space() const { return space_; }

  /// The first largest logit.
  Index predicted_class(Index lane) const {
    Index best = 0;
    FloatMatrix::Map(pass_.logits().data(), oracle_.network_.classes(), oracle_.lanes()->lanes())
        .col(lane)
        .maxCoeff(&best);
    return best;
  }

 private:
  Numbers losses() const { return Eigen::ArrayXf::Map(pass_.loss().data(), space_.systems()).cast<double>(); }

  Pass& differentiated() {
    if (!std::exchange(backward_done_, true)) pass_.backward();
    return pass_;
  }

  const AdversarialOracle& oracle_;
  std::shared_ptr<Scratch> scratch_;
  Space space_{oracle_.network_.inputs(), 0, oracle_.lanes()};
  const float* x_ = nullptr;
  Pass pass_;
  Stack clean_;
  Stack displacement_;
  bool backward_done_ = false;
};

Properties AdversarialOracle::describe(double penalty, bool smooth) {
  // No λ makes every sample concave.
  return {.y_per_sample = true,
          .smooth = smooth,
          .concave = false,
          .concavity = 2 * penalty,
          .network = true,
          .has_importance = true,
          .unit = 1,
          .precision = std::numeric_limits<float>::epsilon()};
}

AdversarialOracle::AdversarialOracle(const Network& network, const Shard& shard, double penalty)
    : Oracle(describe(penalty, network.is_smooth())), network_(network), shard_(shard), penalty_(penalty) {
  properties_.x_size = network.parameters();
  properties_.y_size = network.inputs();
  properties_.block_size = network.kernels().lanes();
}

std::unique_ptr<Block> AdversarialOracle::make_block() const {
  return std::make_unique<Samples>(*this, std::make_shared<Scratch>(network_));
}

Stack AdversarialOracle::zero_sum() const { return {Tile(kMostTerms * properties_.x_size)}; }

std::vector<AdversarialOracle::Attacked> AdversarialOracle::attack(Block& block, const Point& x, Rows rows,
                                                                   std::vector<double>* inputs) const {
  constexpr int kSteps = 40;
  const double step = std::min(0.1, 0.2 / penalty_);
  auto& tile = dynamic_cast<Samples&>(block);
  Stack gradient;
  std::vector<Attacked> results(rows.size());
  for_each_step({0, std::ssize(rows)}, properties_.block_size, [&](Range part) {
    tile.load(x, rows.subspan(part.begin, part.size()), nullptr);
    tile.evaluate();
    for (Index lane = 0; lane < part.size(); ++lane)
      results[part.begin + lane].clean_class = tile.predicted_class(lane);
    for (int k = 0; k < kSteps; ++k) {
      tile.gradient_y(gradient);
      tile.space().add(tile.space().all(step), gradient, tile.y());
      tile.evaluate();
    }
    const Numbers values = tile.values();
    for (Index lane = 0; lane < part.size(); ++lane) {
      results[part.begin + lane].value = values[lane];
      results[part.begin + lane].attacked_class = tile.predicted_class(lane);
      for (Index i = 0; inputs != nullptr && i < properties_.y_size; ++i)
        inputs->push_back(tile.y().narrow[i * properties_.block_size + lane]);
    }
  });
  return results;
}

}  // namespace cubimax
