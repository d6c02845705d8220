#include "problems/dro/losses.h"

namespace cubimax {
namespace {

constexpr double kLeastExponent = -700;

}  // namespace

std::vector<LayerLayout> LossModel::layouts() const {
  if (network) return network->layouts();
  return {{"fc1", {outputs, columns}, 0, outputs, columns}};
}

Index LossModel::class_of(std::span<const double> scores) {
  if (scores.size() == 1) return scores[0] > 0 ? 1 : 0;
  return std::ranges::max_element(scores) - scores.begin();
}

void RowLosses::load(const Point& x, Rows rows) {
  rows_ = rows;
  scores_ = scorer_->score(x, rows);
  slopes_.resize(scores_.size());
  bends_.resize(scores_.size(), 1);
  if (model_.loss == LossKind::logistic) return is_softmax() ? load_softmax() : load_logistic();
  for (Index i = 0; i < count(); ++i) slopes_[i] = scores_[i] - shard_.block_of(rows[i]).label_value(rows[i]);
}

void RowLosses::load_logistic() {
  // With the margin m = ∓h, ℓ = log(1 + eᵐ) = max(m, 0) + log(1 + exp(−|m|)).
  Numbers signs(count());
  for (Index i = 0; i < count(); ++i) signs[i] = 1 - 2 * shard_.label(rows_[i]);
  const auto scores = list(scores_);
  hinge_ = (signs * scores + scores.abs()) / 2;  // A score that isn't finite shows here.
  rest_ = (-scores.abs()).max(kLeastExponent);
  model_.kernels.apply(Elementary::exp, span_of(rest_));
  const double* margin = hinge_.data();
  const double* rest = rest_.data();
  double* slopes = slopes_.data();
  double* bends = bends_.data();
#pragma omp simd
  for (Index i = 0; i < count(); ++i) {
    const double larger = 1 / (1 + rest[i]);  // of the two probabilities
    const double smaller = rest[i] * larger;
    const double wrong = margin[i] > 0 ? 1 : 0;
    slopes[i] = signs[i] * (smaller + wrong * (larger - smaller));
    bends[i] = smaller * larger;
  }
}

void RowLosses::load_softmax() {
  const Index classes = model_.outputs;
  hinge_.resize(count());
  rest_.resize(count());
  for (Index i = 0; i < count(); ++i) {
    const Scorer::Values scores = scores_.subspan(i * classes, classes);
    const double top = std::ranges::max(scores);
    hinge_[i] = top - scores[shard_.label(rows_[i])];
    for (Index k = 0; k < classes; ++k) {
      bends_[i * classes + k] = std::max(scores[k] - top, kLeastExponent);
      hinge_[i] += 0 * scores[k];  // A score that isn't finite shows here.
    }
  }
  model_.kernels.apply(Elementary::exp, bends_);
  for (Index i = 0; i < count(); ++i) {
    double total = 0;
    for (Index k = i * classes; k < (i + 1) * classes; ++k) total += bends_[k];
    for (Index k = i * classes; k < (i + 1) * classes; ++k) slopes_[k] = bends_[k] /= total;
    slopes_[i * classes + shard_.label(rows_[i])] -= 1;
    rest_[i] = total - 1;
  }
}

Numbers RowLosses::values() const {
  if (model_.loss == LossKind::squared) return list(slopes_).square() / 2;
  Numbers logarithms = rest_;
  model_.kernels.apply(Elementary::log1p, span_of(logarithms));
  return hinge_ + logarithms;
}

bool RowLosses::is_right(Index i) const {
  return LossModel::class_of(scores_.subspan(i * model_.outputs, model_.outputs)) == shard_.label(rows_[i]);
}

Numbers RowLosses::tangents(const Point* v) {
  score_tangents_ = scorer_->tangent(v);
  if (!is_softmax()) return list(slopes_) * list(score_tangents_);
  Numbers sums = Numbers::Zero(count());
  for (Index k = 0; k < model_.outputs; ++k)
    sums += (table(slopes_).row(k) * table(score_tangents_).row(k)).transpose();
  return sums;
}

void RowLosses::scale_slopes(const Numbers& factors, std::vector<double>& out) const {
  out.resize(slopes_.size());
  if (is_softmax()) {
    Eigen::ArrayXXd::Map(out.data(), model_.outputs, count()) =
        table(slopes_).rowwise() * factors.transpose();
  } else {
    Eigen::ArrayXd::Map(out.data(), count()) = list(slopes_) * factors;
  }
}

void RowLosses::take_gradient(const Numbers& a) {
  scale_slopes(a, delta_);
  scorer_->take_gradient(delta_);
}

void RowLosses::take_product(const Numbers& a, const Numbers& b) {
  const Index classes = model_.outputs;
  scale_slopes(a, delta_tangent_);
  if (!is_softmax())
    Eigen::ArrayXd::Map(delta_tangent_.data(), count()) += b * list(bends_) * list(score_tangents_);
  for (Index i = 0; is_softmax() && i < count(); ++i) {
    // ∂²ℓ/∂h² = diag p − p pᵀ
    double mean = 0;
    for (Index k = i * classes; k < (i + 1) * classes; ++k) mean += bends_[k] * score_tangents_[k];
    for (Index k = i * classes; k < (i + 1) * classes; ++k)
      delta_tangent_[k] += b[i] * bends_[k] * (score_tangents_[k] - mean);
  }
  if (model_.network) scale_slopes(b, delta_);  // A linear model's ∇²h is 0.
  scorer_->take_product(delta_, delta_tangent_);
}

}  // namespace cubimax
