#include "envelope/shared_envelope.h"

#include <algorithm>
#include <limits>

namespace cubimax {
namespace {

constexpr double kEpsilon = 8 * std::numeric_limits<double>::epsilon();

}  // namespace

SharedEnvelope::SharedEnvelope(Communicator& communicator, const Sampler& sampler, double l2,
                               const SharedProblem& problem, Vector y)
    : DistributedEnvelope(communicator, sampler, l2), problem_(problem), y_(std::move(y)) {}

void SharedEnvelope::draw_batch(const Draw& draw, Batch& batch) const {
  // With few variables, only many pairs give a steady estimate of the variance.
  constexpr Index kPairs = 32;
  sampler_.draw(draw, std::max<Index>(2, draw.size / kPairs), batch);
}

template <class Add>
void SharedEnvelope::sum_groups(const Batch& batch, Index entries, const Vector* probe, Add add) {
  Vector even = Vector::Zero(size() + problem_.y_size());
  Vector odd = even;
  const Rows rows = batch.rows;
  for (const GroupPair& pair : batch.pairs) {
    add(rows.subspan(pair.begin, pair.middle - pair.begin), even);
    add(rows.subspan(pair.middle, pair.end - pair.middle), odd);
    sums_.add_pair(pair, std::span(even.data(), entries), std::span(odd.data(), entries), probe);
  }
}

SharedEnvelope::LocalModel SharedEnvelope::local_model(const Vector& x, const Vector& y, const Batch& batch) {
  const Index ny = problem_.y_size();
  const Index joint = size() + ny;
  // Column k is the Hessian's product with the k-th axis of y. The last column is the gradient.
  reduce(joint * (ny + 1), [&] {
    Vector columns(joint * (ny + 1));
    for (Index k = 0; k <= ny; ++k) {
      Vector sum = Vector::Zero(joint);
      if (k < ny) problem_.add_hessian_product(x, y, batch.rows, Vector::Unit(joint, size() + k), sum);
      if (k == ny) problem_.add_gradient(x, y, batch.rows, sum);
      columns.segment(k * joint, joint) = sum;
    }
    sums_.add(columns);
    sums_.add(Tally::value, problem_.value(x, y, batch.rows));
    sums_.add(Tally::gradients, static_cast<double>(batch.rows.size()));
    sums_.add(Tally::products, static_cast<double>(batch.rows.size() * ny));
  });
  const auto samples = static_cast<double>(batch.draw.size);
  const Matrix means = sums_.vector().reshaped(joint, ny + 1) / samples;

  const Spectrum spectrum = symmetric_spectrum(-means.block(size(), 0, ny, ny));
  const bool concave = spectrum.values[0] > 0;
  Vector curvatures = spectrum.values.cwiseAbs();
  if (!concave) curvatures = curvatures.cwiseMax(std::max(0.05 * curvatures.maxCoeff(), 1e-8));
  return {.value = sums_[Tally::value] / samples,
          .gradient_y = means.col(ny).tail(ny),
          .h12 = means.topLeftCorner(size(), ny),
          .inverse = spectrum.vectors * curvatures.cwiseInverse().asDiagonal() * spectrum.vectors.transpose(),
          .concave = concave};
}

Index SharedEnvelope::ascend(const Vector& x, Vector& y, const Batch& batch, const InnerLimit& limit) {
  const Index ny = problem_.y_size();
  Vector step = Vector::Zero(ny);
  double best = -std::numeric_limits<double>::infinity();
  double first_residual = 0;
  for (Index steps = 0; steps < limit.steps; ++steps) {
    const LocalModel model = local_model(x, y, batch);
    const double residual = model.gradient_y.norm();
    if (steps == 0) first_residual = residual;
    bool done = false;
    if (model.value < best - 1e-12 * (1 + std::abs(best))) {
      step /= 2;  // The last step overshot: take half of it back.
      y -= step;
    } else {
      best = model.value;
      step = model.inverse * model.gradient_y;
      done = !(residual > limit.tolerance * first_residual && step.norm() > kEpsilon * y.norm());
      if (!done) y += step;
    }
    // Rank 0's y and verdict hold for all, so that rounding can't part the ranks.
    Vector verdict(ny + 1);
    verdict << y, done ? 1 : 0;
    communicator_.broadcast(std::span(verdict.data(), verdict.size()));
    y = verdict.head(ny);
    if (verdict[ny] != 0) return steps;
  }
  return limit.steps;
}

Gradient SharedEnvelope::gradient(const Vector& x, const Draw& draw, const Effort& effort) {
  x_ = x;
  hessian_model_.reset();
  draw_batch(draw, gradient_batch_);
  Vector y = y_;
  const Index steps = ascend(x, y, gradient_batch_, effort.ascent);
  if (y.allFinite()) y_ = y;
  reduce(size(), [&] {
    sum_groups(gradient_batch_, size(), nullptr, [&](Rows rows, Vector& sum) {
      problem_.add_gradient(x, y, rows, sum);
      sums_.add(Tally::value, problem_.value(x, y, rows));
    });
    sums_.add(Tally::gradients, static_cast<double>(gradient_batch_.rows.size()));
    sums_.add(Tally::ascent_steps, static_cast<double>(gradient_batch_.rows.size() * steps));
  });
  return gradient_from_sums(draw);
}

Product SharedEnvelope::product(const Vector& v, const Draw& draw, const Effort& /*effort*/) {
  if (!hessian_model_ || hessian_batch_.draw != draw) {
    draw_batch(draw, hessian_batch_);
    hessian_model_ = local_model(x_, y_, hessian_batch_);
    work_.examined_samples += draw.size;
    if (!hessian_model_->concave) work_.nonconcave_samples += draw.size;
  }
  // With u = −H22⁻¹ H21 v, Ĝv = H11 v + H12 u, and vᵀĜv is the mean of the samples' forms in (v, u).
  Vector direction(size() + problem_.y_size());
  direction << v, hessian_model_->inverse * (hessian_model_->h12.transpose() * v);
  reduce(direction.size(), [&] {
    sum_groups(hessian_batch_, direction.size(), &direction,
               [&](Rows rows, Vector& sum) { problem_.add_hessian_product(x_, y_, rows, direction, sum); });
    sums_.add(Tally::products, static_cast<double>(hessian_batch_.rows.size()));
  });
  return product_from_sums(v, draw);
}

Change SharedEnvelope::change(const Vector& x, const Draw& draw, const Effort& effort) {
  const Batch& batch = draw == gradient_batch_.draw ? gradient_batch_ : hessian_batch_;
  Vector before = y_;
  if (&batch != &gradient_batch_) ascend(x_, before, batch, effort.ascent);
  Vector after = before;
  ascend(x, after, batch, effort.ascent);
  reduce(0, [&] {
    for (const Index& row : batch.rows)
      add_change(problem_.value(x_, before, {&row, 1}), problem_.value(x, after, {&row, 1}));
  });
  return change_from_sums(x, draw, kEpsilon);
}

}  // namespace cubimax
