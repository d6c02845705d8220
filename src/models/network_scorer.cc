#include <utility>

#include "models/pass.h"
#include "models/scorer.h"

namespace cubimax {
namespace {

class NetworkScorer final : public Scorer {
 public:
  NetworkScorer(const Network& network, const Shard& shard)
      : network_(network),
        shard_(shard),
        pass_(network, scratch_),
        tangent_(network, scratch_),
        first_(network, scratch_),
        second_(network, scratch_) {}

  const Values& score(const Point& x, std::span<const Index> rows) override {
    rows_ = rows;
    pass_.load(shard_, rows);
    pass_.propagate(x.packed.data());
    std::copy_n(pass_.logits().begin(), width(), scores_.begin());
    return scores_;
  }

  void add_gradient(const Values& delta, Vector& sum) override {
    set_lanes(delta, pass_.output_delta());
    pass_.backward();
    pass_.weight_gradient(LaneValues(1), first_);
    add_terms({&first_}, sum);
  }

  const Values& tangent(const Point* v) override {
    direction_ = v != nullptr ? v->packed.data() : nullptr;
    tangent_.forward(pass_, direction_, nullptr);
    std::copy_n(tangent_.output().begin(), width(), tangents_.begin());
    return tangents_;
  }

  void add_product(const Values& delta, const Values& delta_tangent, Vector& sum) override {
    set_lanes(delta, pass_.output_delta());
    pass_.backward();
    set_lanes(delta_tangent, tangent_.output_delta());
    tangent_.backward(pass_, direction_);
    tangent_.weight_part(pass_, LaneValues(1), first_, second_);
    add_terms({&first_, &second_}, sum);
  }

  void flush(Vector& sum) override {
    if (open_rows_.empty()) return;
    const LayerLayout& first = network_.layer(0).layout();
    const Index dense = size() - (network_.is_sparse() ? first.bias_offset() : 0);
    sum.segment(size() - dense, dense) += open_sum_.tail(dense).cast<double>();
    open_sum_.tail(dense).setZero();
    for (Index unit = 0; network_.is_sparse() && unit < first.units; ++unit) {
      for (const Index row : open_rows_) {
        shard_.visit_row(row, [&](auto /*values*/, Columns columns) {
          const Index start = unit * first.fan_in;
          for (const Index column : columns)
            sum[start + column] += std::exchange(open_sum_[start + column], 0);
        });
      }
    }
    open_rows_.clear();
  }

 private:
  Index size() const { return network_.parameters(); }
  Index width() const { return network_.kernels().lanes(); }

  void set_lanes(const Values& values, Tile& tile) const {
    for (Index lane = 0; lane < width(); ++lane) {
      tile[lane] = lane < std::ssize(rows_) ? static_cast<float>(values[lane]) : 0;
    }
  }

  void add_terms(std::initializer_list<const WeightTerm*> terms, Vector& sum) {
    if (open_sum_.size() == 0) open_sum_.setZero(size());
    for (const WeightTerm* term : terms) term->add({0, std::ssize(rows_)}, open_sum_.data());
    open_rows_.insert(open_rows_.end(), rows_.begin(), rows_.end());
    if (std::ssize(open_rows_) >= kLongestFloatSum) flush(sum);
  }

  const Network& network_;
  const Shard& shard_;
  Tile scratch_ = network_.make_scratch();
  Pass pass_;
  TangentPass tangent_;
  WeightTerm first_;
  WeightTerm second_;
  const float* direction_ = nullptr;
  std::span<const Index> rows_;
  Values scores_{};
  Values tangents_{};
  Eigen::VectorXf open_sum_;
  std::vector<Index> open_rows_;  ///< Those in `open_sum_`
};

}  // namespace

std::unique_ptr<Scorer> network_scorer(const Network& network, const Shard& shard) {
  return std::make_unique<NetworkScorer>(network, shard);
}

}  // namespace cubimax
