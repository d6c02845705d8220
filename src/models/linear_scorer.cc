#include "models/scorer.h"

namespace cubimax {
namespace {

class LinearScorer final : public Scorer {
 public:
  explicit LinearScorer(const Shard& shard) : shard_(shard) {}

  const Values& score(const Point& x, std::span<const Index> rows) override {
    rows_ = rows;
    for (const Index row : rows) shard_.prefetch_row(row);
    multiply(x.values.data(), scores_);
    return scores_;
  }

  const Values& tangent(const Point* v) override {
    tangents_.fill(0);
    if (v != nullptr) multiply(v->values.data(), tangents_);
    return tangents_;
  }

  void add_gradient(const Values& delta, Vector& sum) override {
    double* out = sum.data();
    for (std::size_t k = 0; k < rows_.size(); ++k) {
      const double factor = shard_.scale * delta[k];
      shard_.visit_row(rows_[k], [&](auto values, Columns columns) {
        if (!columns.empty()) {
          for (std::size_t i = 0; i < values.size(); ++i) out[columns[i]] += factor * values[i];
          return;
        }
#pragma omp simd
        for (std::size_t i = 0; i < values.size(); ++i) out[i] += factor * values[i];
      });
    }
  }

  void add_product(const Values& /*delta*/, const Values& delta_tangent, Vector& sum) override {
    add_gradient(delta_tangent, sum);
  }

 private:
  void multiply(const double* weights, Values& out) const {
    for (std::size_t k = 0; k < rows_.size(); ++k) {
      out[k] = shard_.scale * shard_.visit_row(rows_[k], [&](auto values, Columns columns) {
        double sum = 0;
        if (!columns.empty()) {
          for (std::size_t i = 0; i < values.size(); ++i) sum += weights[columns[i]] * values[i];
          return sum;
        }
        using Row = Eigen::Matrix<typename decltype(values)::value_type, Eigen::Dynamic, 1>;
        const Eigen::Map<const Row> row(values.data(), std::ssize(values));
        return Eigen::Map<const Vector>(weights, row.size()).dot(row.template cast<double>());
      });
    }
  }

  const Shard& shard_;
  std::span<const Index> rows_;
  Values scores_{};
  Values tangents_{};
};

}  // namespace

std::unique_ptr<Scorer> linear_scorer(const Shard& shard) { return std::make_unique<LinearScorer>(shard); }

}  // namespace cubimax
