#include "problems/adversarial.h"

#include <numeric>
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
    for (Index lane = 0; lane < kernels_.lanes(); ++lane) {
      const Index row = rows[std::min(lane, std::ssize(rows) - 1)];
      problem_.shard_.copy_row(row, clean_.data() + lane, kernels_.lanes());
      pass_.labels()[lane] = static_cast<float>(problem_.shard_.label(row));
    }
    pass_.input() = clean_;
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

  void extend_product(const Tile& u) override {
    problem_.scratch_.run(differentiated(), nullptr, &u, nullptr);
    problem_.product_.add(problem_.scratch_);
  }

  void add_product_x(Range lanes, float* first, float* second) override {
    problem_.product_.add_weight_part(pass_, lanes, first, second);
  }

  /// How many of the first lanes have their label as the first largest logit.
  double count_correct(Index count) {
    const Tile& logits = pass_.logits();
    const Index lanes = kernels_.lanes();
    double correct = 0;
    for (Index lane = 0; lane < count; ++lane) {
      Index best = 0;
      for (Index k = 1; k < problem_.network_.classes(); ++k) {
        if (logits[k * lanes + lane] > logits[best * lanes + lane]) best = k;
      }
      if (best == static_cast<Index>(pass_.labels()[lane])) ++correct;
    }
    return correct;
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

AdversarialProblem::AttackSums AdversarialProblem::attack(const float* x) {
  constexpr int kSteps = 40;
  const double step = std::min(0.1, 0.2 / penalty_);
  Samples tile(*this);
  Tile gradient(tile.y().size());
  std::vector<Index> rows;
  AttackSums sums;
  for (Index first = shard_.rows.begin; first < shard_.rows.end; first += kernels().lanes()) {
    const Index count = std::min(kernels().lanes(), shard_.rows.end - first);
    rows.resize(count);
    std::iota(rows.begin(), rows.end(), first);
    tile.load(x, rows);
    const LaneValues& values = tile.evaluate();
    sums.correct += tile.count_correct(count);
    for (int k = 0; k < kSteps; ++k) {
      tile.gradient_y(gradient);
      tile.combine(tile.y(), step, gradient, tile.y());
      tile.evaluate();
    }
    sums.robust += tile.count_correct(count);
    sums.value = std::accumulate(values.begin(), values.begin() + count, sums.value);
  }
  return sums;
}

}  // namespace cubimax
