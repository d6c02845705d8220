#include "envelope/shared_envelope.h"

#include <algorithm>
#include <bit>
#include <limits>

namespace cubimax {

SharedEnvelope::SharedEnvelope(Communicator& communicator, const Sampler& sampler, double l2,
                               const SharedProblem& problem, Vector y)
    : DistributedEnvelope(communicator, sampler, l2), problem_(problem), y_(std::move(y)) {}

Batch SharedEnvelope::drawn(const Draw& draw) const {
  // With few variables, only many pairs give a steady estimate of the variance.
  constexpr Index kPairs = 32;
  Batch batch;
  sampler_.draw(draw, std::max<Index>(2, draw.size / kPairs), batch);
  return batch;
}

template <class Add>
void SharedEnvelope::sum_groups(const Batch& batch, Index entries, const Vector* probe, Add add) {
  Vector even = Vector::Zero(size() + inner_size());
  Vector odd = even;
  const Rows rows = batch.rows;
  for (const GroupPair& pair : batch.pairs) {
    add(rows.subspan(pair.begin, pair.middle - pair.begin), even);
    add(rows.subspan(pair.middle, pair.end - pair.middle), odd);
    sums_.add_pair(pair, std::span(even.data(), entries), std::span(odd.data(), entries), probe);
  }
}

LocalModel SharedEnvelope::local_model(const Vector& x, const Vector& y, const Batch& batch) {
  const Index ny = inner_size();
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
  const Matrix means = Eigen::Map<const Matrix>(sums_.vector().data(), joint, ny + 1) / samples;
  return {.value = sums_[Tally::value] / samples,
          .gradient_y = means.col(ny).tail(ny),
          .h12 = means.topLeftCorner(size(), ny),
          .h22 = InnerHessian(means.block(size(), 0, ny, ny))};
}

Vector SharedEnvelope::gradient_y(const Vector& x, const Vector& y, const Batch& batch) {
  reduce(inner_size(), [&] {
    Vector sum = Vector::Zero(size() + inner_size());
    problem_.add_gradient(x, y, batch.rows, sum);
    sums_.add(sum.tail(inner_size()));
    sums_.add(Tally::gradients, static_cast<double>(batch.rows.size()));
  });
  return sums_.vector() / static_cast<double>(batch.draw.size);
}

Index SharedEnvelope::ascend(const Vector& x, Vector& y, const Batch& batch, const Effort& effort) {
  const InnerOracle oracle{
      .model = [&](const Vector& at) { return local_model(x, at, batch); },
      .gradient = [&](const Vector& at) { return gradient_y(x, at, batch); },
      .sampled_gradient =
          [&](const Vector& at, Index k) {
            const Index key = (batch.draw.iteration << 24) + k;
            return gradient_y(
                x, at, drawn({Purpose::ascent_batch, key, std::min(effort.ascent_batch, total_rows())}));
          },
      .settle =
          [&](Vector& at, bool done) {
            Vector verdict(at.size() + 1);
            verdict << at, done ? 1 : 0;
            communicator_.broadcast(std::span(verdict.data(), verdict.size()));
            at = verdict.head(at.size());
            return verdict[at.size()] != 0;
          }};
  const AscentKind kind = effort.ascent_kind.value_or(AscentKind::newton);
  if (kind == AscentKind::newton) return newton_ascent(oracle, effort.ascent, y);
  // The spectrum changes as x moves, but ever more slowly.
  if (std::has_single_bit(static_cast<std::size_t>(++first_order_ascents_))) {
    ascent_bounds_ = estimate_bounds(oracle, y);
  }
  return first_order_ascent(oracle, kind, effort, ascent_bounds_, y);
}

const Gradient& SharedEnvelope::gradient(const Vector& x, const Draw& draw, const Effort& effort) {
  const bool follows = effort.coupling == Coupling::follow_ridge && x_.size() > 0;
  const Vector ascent_point = follows ? x_ : x;
  x_ = x;
  hessian_model_.reset();
  gradient_batch_ = drawn(draw);
  Vector y = y_;
  const Index steps = ascend(ascent_point, y, gradient_batch_, effort);
  if (follows) {
    const LocalModel model = local_model(ascent_point, y, gradient_batch_);
    y += model.h22.solve(model.h12.transpose() * (x - ascent_point));
  }
  if (std::isfinite(y.squaredNorm())) y_ = y;

  reduce(size(), [&] {
    sum_groups(gradient_batch_, size(), nullptr, [&](Rows rows, Vector& sum) {
      problem_.add_gradient(x, y, rows, sum);
      sums_.add(Tally::value, problem_.value(x, y, rows));
    });
    sums_.add(Tally::gradients, static_cast<double>(gradient_batch_.rows.size()));
    sums_.add(Tally::ascent_steps, static_cast<double>(gradient_batch_.rows.size() * steps));
  });
  Gradient& gradient = gradient_from_sums(draw);
  if (effort.coupling == Coupling::total_derivative) {
    const LocalModel model = local_model(x, y, gradient_batch_);
    gradient.g += model.h12 * model.h22.solve(model.gradient_y);
    gradient.norm = gradient.g.norm();
  }
  return gradient;
}

const LocalModel& SharedEnvelope::hessian_model(const Draw& draw, const Effort& effort) {
  const bool separate = effort.separate_batches && draw.size < total_rows();
  if (hessian_model_ && hessian_batch_.draw == draw && separate_batches_ == separate) return *hessian_model_;

  separate_batches_ = separate;
  hessian_batch_ = drawn(draw);
  LocalModel model = local_model(
      x_, y_, separate ? drawn({Purpose::inner_batch, draw.iteration, draw.size}) : hessian_batch_);
  // H12 and H21 share a batch, or else Ĝ would not be symmetric.
  if (separate) model.h12 = local_model(x_, y_, drawn({Purpose::mixed_batch, draw.iteration, draw.size})).h12;
  work_.examined_samples += draw.size;
  if (model.h22.raw_bounds().least <= 0) work_.nonconcave_samples += draw.size;
  return hessian_model_.emplace(std::move(model));
}

InnerBounds SharedEnvelope::inner_bounds(const Draw& draw, const Effort& effort) {
  return hessian_model(draw, effort).h22.raw_bounds();
}

const Product& SharedEnvelope::product(const Vector& v, const Draw& draw, const Effort& effort) {
  // With u = −H22⁻¹ H21 v, Ĝv = H11 v + H12 u. On one batch, vᵀĜv is the samples' mean form in (v, u).
  const LocalModel& model = hessian_model(draw, effort);
  const Vector u = model.h22.solve(model.h12.transpose() * v, effort);
  Vector direction = Vector::Zero(size() + inner_size());
  direction.head(size()) = v;
  if (!separate_batches_) direction.tail(inner_size()) = u;
  reduce(direction.size(), [&] {
    sum_groups(hessian_batch_, direction.size(), &direction,
               [&](Rows rows, Vector& sum) { problem_.add_hessian_product(x_, y_, rows, direction, sum); });
    sums_.add(Tally::products, static_cast<double>(hessian_batch_.rows.size()));
  });
  Product& product = product_from_sums(v, draw);
  if (separate_batches_) product.value += model.h12 * u;
  return product;
}

Change SharedEnvelope::change(const Vector& x, const Draw& draw, const Effort& /*effort*/) {
  // A rough ascent's own progress from one point to the other would pass for a change of Φ.
  const Batch& batch = draw.purpose == gradient_batch_.draw.purpose ? gradient_batch_ : hessian_batch_;
  Vector before = y_;
  ascend(x_, before, batch, kFullEffort);
  Vector after = before;
  ascend(x, after, batch, kFullEffort);
  reduce(0, [&] {
    for (const Index& row : batch.rows) {
      add_change(problem_.value(x_, before, {&row, 1}), problem_.value(x, after, {&row, 1}));
    }
  });
  return change_from_sums(x, draw, 8 * std::numeric_limits<double>::epsilon());
}

}  // namespace cubimax
