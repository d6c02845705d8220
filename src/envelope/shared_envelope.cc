#include "envelope/shared_envelope.h"

#include <algorithm>
#include <bit>

namespace cubimax {

SharedEnvelope::SharedEnvelope(Communicator& communicator, const Sampler& sampler, double l2,
                               SharedProblem& problem, Vector y)
    : DistributedEnvelope(communicator, sampler, l2, problem.undecayed()),
      problem_(problem),
      constant_h22_(problem.constant_h22()),
      y_(std::move(y)) {}

Index SharedEnvelope::stretch(const Draw& draw) const {
  // With few variables, only many pairs give a steady estimate of the variance.
  constexpr Index kPairs = 32;
  return std::max(2 * problem_.least_group(), draw.size / kPairs);
}

Batch SharedEnvelope::drawn(const Draw& draw) const {
  Batch batch;
  sampler_.draw(draw, stretch(draw), batch);
  return batch;
}

template <class Visit>
void SharedEnvelope::for_each_piece(Batch& batch, Visit visit) {
  const Draw draw = batch.draw;
  for (Index piece = 0; piece < sampler_.pieces(draw); ++piece) {
    if (piece != batch.piece) sampler_.draw(draw, stretch(draw), batch, piece);
    sampler_.hold(batch);
    visit();
  }
}

template <class Visit>
void SharedEnvelope::for_each_block(Batch& batch, Visit visit) {
  const Partition& partition = sampler_.partition();
  for_each_piece(batch, [&] {
    for (Rows rest = batch.rows; !rest.empty();) {
      const Index border =
          partition.is_fixed() ? partition.first_row(partition.block_of(rest.front()) + 1) : total_rows();
      const Rows rows(rest.begin(),
                      std::ranges::partition_point(rest, [&](Index row) { return row < border; }));
      sums_.select(rows.front());
      visit(rows);
      rest = rest.subspan(rows.size());
    }
  });
}

void SharedEnvelope::persist(const Archive& archive) {
  DistributedEnvelope::persist(archive);
  archive("y", y_);
  archive("least_concavity", ascent_bounds_.least);
  archive("greatest_concavity", ascent_bounds_.greatest);
  archive("first_order_ascents", first_order_ascents_);
}

template <class Add>
void SharedEnvelope::sum_groups(Batch& batch, Index entries, const Vector* probe, Add add) {
  for (Vector* sum : {&even_, &odd_}) {
    if (sum->size() == 0) sum->setZero(size() + inner_size());
    sum->tail(inner_size()).setZero();  // `add_pair` clears the rest.
  }
  for_each_piece(batch, [&] {
    const Rows rows = batch.rows;
    for (const GroupPair& pair : batch.pairs) {
      sums_.select(rows[pair.begin]);
      add(rows.subspan(pair.begin, pair.middle - pair.begin), even_);
      add(rows.subspan(pair.middle, pair.end - pair.middle), odd_);
      sums_.add_pair(pair, std::span(even_.data(), entries), std::span(odd_.data(), entries), probe);
    }
  });
}

LocalModel SharedEnvelope::local_model(const Vector& x, const Vector& y, Batch& batch) {
  const Index ny = inner_size();
  const Index joint = size() + ny;
  // The Hessian's product with each axis of y, and then ∇2 f.
  reduce(joint * ny + ny, [&] {
    Vector sum(joint);
    for_each_block(batch, [&](Rows rows) {
      for (Index k = 0; k < ny; ++k) {
        const Vector axis = Vector::Unit(joint, size() + k);
        problem_.prepare_direction(axis);
        problem_.add_hessian_product(x, y, rows, axis, sum.setZero());
        sums_.add(sum, k * joint);
      }
      sums_.add(problem_.gradient_y(x, y, rows), joint * ny);
      if (!constant_h22_) sums_.add(Tally::value, problem_.value(x, y, rows));
      sums_.add(Tally::gradients, static_cast<double>(rows.size()));
      sums_.add(Tally::products, static_cast<double>(rows.size() * ny));
    });
  });
  const auto samples = static_cast<double>(batch.draw.size);
  const Eigen::Map<const Matrix> products(sums_.vector().data(), joint, ny);
  return {.value = sums_[Tally::value] / samples,
          .gradient_y = sums_.vector().tail(ny) / samples,
          .h12 = products.topRows(size()) / samples,
          .h22 = InnerHessian(products.bottomRows(ny) / samples)};
}

Vector SharedEnvelope::gradient_y(const Vector& x, const Vector& y, Batch& batch) {
  reduce(inner_size(), [&] {
    for_each_block(batch, [&](Rows rows) {
      sums_.add(problem_.gradient_y(x, y, rows), 0);
      sums_.add(Tally::gradients, static_cast<double>(rows.size()));
    });
  });
  return sums_.vector() / static_cast<double>(batch.draw.size);
}

InnerOracle SharedEnvelope::inner_oracle(const Vector& x, Batch& batch, const Effort& effort) {
  return {.model = [&](const Vector& at) { return local_model(x, at, batch); },
          .gradient = [&](const Vector& at) { return gradient_y(x, at, batch); },
          .sampled_gradient =
              [&](const Vector& at, Index k) {
                const Index key = (batch.draw.iteration << 24) + k;
                Batch fresh =
                    drawn({Purpose::ascent_batch, key, std::min(effort.ascent_batch, total_rows())});
                return gradient_y(x, at, fresh);
              },
          .settle =
              [&](Vector& at, bool done) {
                Vector verdict(at.size() + 1);
                verdict << at, done ? 1 : 0;
                communicator_.broadcast(span_of(verdict));
                at = verdict.head(at.size());
                return verdict[at.size()] != 0;
              }};
}

Index SharedEnvelope::ascend(const Vector& x, Vector& y, Batch& batch, const Effort& effort) {
  problem_.prepare_point(x);
  InnerOracle oracle = inner_oracle(x, batch, effort);
  if (constant_h22_) extrapolate(*constant_h22_, y, oracle);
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
  const Vector previous = follows ? x_ : Vector();
  const Vector& ascent_point = follows ? previous : x;
  x_ = x;
  hessian_model_.reset();
  sampler_.advance(draw);
  gradient_batch_ = drawn(draw);
  Vector y = y_;
  const Index steps = ascend(ascent_point, y, gradient_batch_, effort);
  if (follows) {
    const LocalModel model = local_model(ascent_point, y, gradient_batch_);
    y += model.h22.solve(model.h12.transpose() * (x - ascent_point));
    problem_.prepare_point(x);
  }
  if (std::isfinite(y.squaredNorm())) y_ = y;

  reduce(size(), [&] {
    sum_groups(gradient_batch_, size(), nullptr, [&](Rows rows, Vector& sum) {
      sums_.add(Tally::value, problem_.add_gradient(x, y, rows, sum));
      sums_.add(Tally::gradients, static_cast<double>(rows.size()));
      sums_.add(Tally::ascent_steps, static_cast<double>(rows.size() * steps));
    });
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
  problem_.prepare_point(x_);
  const bool separate = effort.separate_batches && draw.size < total_rows();
  if (hessian_model_ && hessian_batch_.draw == draw && separate_batches_ == separate) return *hessian_model_;

  separate_batches_ = separate;
  hessian_batch_ = drawn(draw);
  const auto on_own_batch = [&](Purpose purpose) {
    Batch batch = drawn({purpose, draw.iteration, draw.size});
    return local_model(x_, y_, batch);
  };
  LocalModel model = separate ? on_own_batch(Purpose::inner_batch) : local_model(x_, y_, hessian_batch_);
  // H12 and H21 share a batch, or else Ĝ would not be symmetric.
  if (separate) model.h12 = on_own_batch(Purpose::mixed_batch).h12;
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
    problem_.prepare_direction(direction);
    sum_groups(hessian_batch_, direction.size(), &direction, [&](Rows rows, Vector& sum) {
      problem_.add_hessian_product(x_, y_, rows, direction, sum);
      sums_.add(Tally::products, static_cast<double>(rows.size()));
    });
  });
  Product& product = product_from_sums(v, draw);
  if (separate_batches_) product.value += model.h12 * u;
  return product;
}

Change SharedEnvelope::change(const Vector& x, const Draw& draw, const Effort& /*effort*/) {
  // A rough ascent's own progress from one point to the other would pass for a change of Φ.
  Batch& batch = draw.purpose == gradient_batch_.draw.purpose ? gradient_batch_ : hessian_batch_;
  Vector before = y_;
  ascend(x_, before, batch, kFullEffort);
  Vector after = before;
  ascend(x, after, batch, kFullEffort);
  reduce(0, [&] {
    const auto values_at = [&](const Vector& point, const Vector& y) {
      std::vector<double> values(batch.rows.size());
      problem_.prepare_point(point);
      problem_.values(point, y, batch.rows, values);
      return values;
    };
    for_each_piece(batch, [&] {
      const std::vector<double> old_values = values_at(x_, before);
      const std::vector<double> new_values = values_at(x, after);
      for (std::size_t i = 0; i < old_values.size(); ++i)
        add_change(batch.rows[i], old_values[i], new_values[i]);
    });
  });
  return change_from_sums(x, draw, problem_.precision());
}

}  // namespace cubimax
