#include "problems/adversarial.h"

#include <utility>

namespace cubimax {

class AdversarialProblem::Samples final : public SampleTile {
 public:
  explicit Samples(AdversarialProblem& problem)
      : problem_(problem),
        kernels_(problem.kernels()),
        size_(problem.y_size()),
        pass_(problem.network_),
        clean_(pass_.input().size()),
        displacement_(clean_.size()) {}

  Index bytes() const override { return pass_.bytes() + 2 * std::ssize(clean_) * Index{sizeof(float)}; }

  void load(const float* x, std::span<const Index> rows) override {
    x_ = x;
    pass_.load(problem_.shard_, rows);
    clean_ = pass_.input();
  }

  Tile& y() override { return pass_.input(); }

  const LaneValues& evaluate() override {
    pass_.forward(x_);
    backward_done_ = false;
    combine(y(), -1, clean_, displacement_);
    kernels_.lane_dot(size_, displacement_.data(), displacement_.data(), values_.data());
    for (Index lane = 0; lane < kernels_.lanes(); ++lane) {
      values_[lane] = pass_.loss()[lane] - static_cast<float>(problem_.penalty_) * values_[lane];
    }
    return values_;
  }

  void gradient_y(Tile& out) override {
    differentiated().input_gradient(out);
    combine(out, -problem_.concavity(), displacement_, out);
  }

  void add_gradient_x(Range lanes, float* sum) override { differentiated().add_weight_gradient(lanes, sum); }

  void product_22(const Tile& u, Tile& out) override {
    problem_.scratch_.run(differentiated(), nullptr, &u, &out);
    combine(out, -problem_.concavity(), u, out);
  }

  void begin_product(const float* v, Tile& out) override {
    problem_.product_.run(differentiated(), v, nullptr, &out);
  }

  void begin_empty_product() override { problem_.product_.clear(); }

  void extend_product(const Tile& u) override {
    problem_.scratch_.run(differentiated(), nullptr, &u, nullptr);
    problem_.product_.add(problem_.scratch_);
  }

  void add_product_x(Range lanes, float* first, float* second) override {
    problem_.product_.add_weight_part(pass_, lanes, first, second);
  }

  /// The first largest logit.
  Index predicted_class(Index lane) const {
    const Tile& logits = pass_.logits();
    Index best = 0;
    for (Index k = 1; k < problem_.network_.classes(); ++k) {
      if (logits[k * kernels_.lanes() + lane] > logits[best * kernels_.lanes() + lane]) best = k;
    }
    return best;
  }

  /// out = a + factor b.
  void combine(const Tile& a, double factor, const Tile& b, Tile& out) const {
    const LaneValues one(1);
    const LaneValues factors(static_cast<float>(factor));
    kernels_.lane_combine(size_, one.data(), a.data(), factors.data(), b.data(), out.data());
  }

 private:
  Pass& differentiated() {
    if (!std::exchange(backward_done_, true)) pass_.backward();
    return pass_;
  }

  AdversarialProblem& problem_;
  const Kernels& kernels_;
  Index size_;
  const float* x_ = nullptr;
  Pass pass_;
  Tile clean_;
  Tile displacement_;
  LaneValues values_;
  bool backward_done_ = false;
};

AdversarialProblem::AdversarialProblem(const Network& network, const Shard& shard, double penalty)
    : network_(network), shard_(shard), penalty_(penalty), product_(network), scratch_(network) {}

std::unique_ptr<SampleTile> AdversarialProblem::make_tile() { return std::make_unique<Samples>(*this); }

std::vector<AdversarialProblem::Attacked> AdversarialProblem::attack(const float* x,
                                                                     std::span<const Index> rows,
                                                                     std::vector<double>* inputs) {
  constexpr int kSteps = 40;
  const double step = std::min(0.1, 0.2 / penalty_);
  const Index lanes = kernels().lanes();
  Samples tile(*this);
  Tile gradient(tile.y().size());
  std::vector<Attacked> results(rows.size());
  for (Index first = 0; first < std::ssize(rows); first += lanes) {
    const Index count = std::min(lanes, std::ssize(rows) - first);
    tile.load(x, rows.subspan(first, count));
    LaneValues values = tile.evaluate();
    for (Index lane = 0; lane < count; ++lane) results[first + lane].clean_class = tile.predicted_class(lane);
    for (int k = 0; k < kSteps; ++k) {
      tile.gradient_y(gradient);
      tile.combine(tile.y(), step, gradient, tile.y());
      values = tile.evaluate();
    }
    for (Index lane = 0; lane < count; ++lane) {
      results[first + lane].value = values[lane];
      results[first + lane].attacked_class = tile.predicted_class(lane);
      for (Index i = 0; inputs != nullptr && i < y_size(); ++i) inputs->push_back(tile.y()[i * lanes + lane]);
    }
  }
  return results;
}

}  // namespace cubimax
