#include "models/scorer.h"

namespace cubimax {
namespace {

template <class T>
double dense_row_times(std::span<const T> values, const double* weights) {
  const Eigen::Map<const Eigen::Matrix<T, Eigen::Dynamic, 1>> row(values.data(), std::ssize(values));
  return Eigen::Map<const Vector>(weights, row.size()).dot(row.template cast<double>());
}

/// A sparse row is often so short that a call would cost as much as its work.
template <class T>
[[gnu::always_inline]] inline double row_times(std::span<const T> values, Columns columns,
                                               const double* weights) {
  if (columns.empty()) return dense_row_times(values, weights);
  double even = 0;
  double odd = 0;
  std::size_t i = 0;
  for (; i + 1 < values.size(); i += 2) {
    even += weights[columns[i]] * values[i];
    odd += weights[columns[i + 1]] * values[i + 1];
  }
  if (i < values.size()) even += weights[columns[i]] * values[i];
  return even + odd;
}

template <class T>
[[gnu::always_inline]] inline void add_scaled_row(std::span<const T> values, Columns columns, double factor,
                                                  double* out) {
  if (const std::size_t count = columns.size(); count > 0) {
#pragma GCC unroll 4
    for (std::size_t i = 0; i < count; ++i) out[columns[i]] += factor * values[i];
    return;
  }
#pragma omp simd
  for (std::size_t i = 0; i < values.size(); ++i) out[i] += factor * values[i];
}

class LinearScorer final : public Scorer {
 public:
  LinearScorer(const Shard& shard, Index outputs, bool biases)
      : shard_(shard), outputs_(outputs), width_(shard.sample_size()), biases_(biases) {}

  Values score(const Point& x, std::span<const Index> rows) override {
    constexpr Index kLargestStride = 4;  // that the processor follows by itself
    rows_ = rows;
    if (std::abs(rows.back() - rows.front()) > kLargestStride * std::ssize(rows)) {
      for (const Index row : rows) shard_.prefetch_row(row);
    }
    return multiply(x.values.data(), scores_);
  }

  Values tangent(const Point* v) override {
    if (v != nullptr) return multiply(v->values.data(), tangents_);
    tangents_.assign(scores_.size(), 0);
    return tangents_;
  }

  void take_gradient(Values delta) override { delta_ = delta; }
  void take_product(Values /*delta*/, Values delta_tangent) override { delta_ = delta_tangent; }

  void add(Range samples, Vector& sum) override {
    const double scale = shard_.scale;
    const double* delta = &delta_[samples.begin * outputs_];
    double* out = sum.data();
    for_each_product(rows_.subspan(samples.begin, samples.size()),
                     [=](Index score, Index first_weight, auto values, Columns columns) {
                       if (delta[score] != 0)
                         add_scaled_row(values, columns, scale * delta[score], out + first_weight);
                     });
    for (Index j = 0; biases_ && j < outputs_; ++j) {
      double bias = sum[outputs_ * width_ + j];
      for (Index k = 0; k < samples.size(); ++k) bias += delta[k * outputs_ + j];
      sum[outputs_ * width_ + j] = bias;
    }
  }

 private:
  /// Calls `use(score, first_weight, values, columns)` for each row and output.
  template <class Use>
  void for_each_product(std::span<const Index> rows, Use use) {
    if (outputs_ == 1)
      return shard_.visit_rows(rows,
                               [&](Index k, auto values, Columns columns) { use(k, 0, values, columns); });
    shard_.visit_rows(rows, [&](Index k, auto values, Columns columns) {
      // One conversion serves all outputs.
      widened_.assign(values.begin(), values.end());
      for (Index j = 0; j < outputs_; ++j) use(k * outputs_ + j, j * width_, Values(widened_), columns);
    });
  }

  Values multiply(const double* weights, std::vector<double>& scores) {
    scores.resize(rows_.size() * outputs_);
    const double scale = shard_.scale;
    double* out = scores.data();
    for_each_product(rows_, [=](Index score, Index first_weight, auto values, Columns columns) {
      out[score] = scale * row_times(values, columns, weights + first_weight);
    });
    for (Index j = 0; biases_ && j < outputs_; ++j) {
      const double bias = weights[outputs_ * width_ + j];
      for (Index k = 0; k < std::ssize(rows_); ++k) out[k * outputs_ + j] += bias;
    }
    return scores;
  }

  const Shard& shard_;
  Index outputs_;
  Index width_;
  bool biases_;
  std::span<const Index> rows_;
  std::vector<double> scores_;
  std::vector<double> tangents_;
  std::vector<double> widened_;
  Values delta_;
};

}  // namespace

std::unique_ptr<Scorer> linear_scorer(const Shard& shard, Index outputs, bool biases) {
  return std::make_unique<LinearScorer>(shard, outputs, biases);
}

}  // namespace cubimax
