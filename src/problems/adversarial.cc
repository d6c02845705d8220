#include "problems/adversarial.h"

#include <cmath>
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

  /// The probability of a wrong class, which bounds the loss's gradient in the logits.
  LaneValues importance() const override {
    LaneValues shares;
    for (Index lane = 0; lane < kernels_.lanes(); ++lane) shares[lane] = -std::expm1(-pass_.loss()[lane]);
    return shares;
  }

  void gradient_y(Tile& out) override {
    const LaneValues factors(static_cast<float>(-problem_.concavity()));
    kernels_.lane_combine(size_, factors.data(), displacement_.data(), LaneValues().data(),
                          displacement_.data(), out.data());
    differentiated().add_input_gradient(out);
  }

  void take_gradient_x(const LaneValues& factors) override {
    differentiated().weight_gradient(factors, problem_.terms_[kGradient]);
  }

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

  void take_product_x(const LaneValues& factors) override {
    problem_.product_.weight_part(differentiated(), factors, problem_.terms_[kFirst],
                                  problem_.terms_[kSecond]);
  }

  void add_term(Term term, Range lanes, float* sum) const override { problem_.terms_[term].add(lanes, sum); }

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
    : network_(network),
      shard_(shard),
      penalty_(penalty),
      product_(network),
      scratch_(network),
      terms_(SampleTile::kTerms, WeightTerm(network)) {}

void AdversarialProblem::pack(const Vector& x, Tile& packed) {
  parameters_ = x.cast<float>();
  network_.pack(parameters_.data(), packed);
}

std::unique_ptr<SampleTile> AdversarialProblem::make_tile() { return std::make_unique<Samples>(*this); }

std::vector<AdversarialProblem::Attacked> AdversarialProblem::attack(const Vector& x,
                                                                     std::span<const Index> rows,
                                                                     std::vector<double>* inputs) {
  constexpr int kSteps = 40;
  const double step = std::min(0.1, 0.2 / penalty_);
  const Index lanes = kernels().lanes();
  Tile packed;
  pack(x, packed);
  Samples tile(*this);
  Tile gradient(tile.y().size());
  std::vector<Attacked> results(rows.size());
  for (Index first = 0; first < std::ssize(rows); first += lanes) {
    const Index count = std::min(lanes, std::ssize(rows) - first);
    tile.load(packed.data(), rows.subspan(first, count));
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
