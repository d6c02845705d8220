#include "envelope/own_y_envelope.h"

#include <limits>

namespace cubimax {

template <class Visit>
void OwnYEnvelope::for_each_group(const Draw& draw, Index entries, const Vector* probe, Visit visit) {
  const Index stretch = std::clamp<Index>(draw.size / 32, 8, 128);
  for (Vector& sum : groups_) sum.setZero(entries);
  Batch batch;
  Index number = 0;
  for (Index piece = 0; piece < sampler_.pieces(draw); ++piece) {
    sampler_.draw(draw, stretch, batch, piece);
    sampler_.hold(batch);
    for (const GroupPair& pair : batch.pairs) {
      sums_.select(batch.rows[pair.begin]);
      for (const Range group : {Range{pair.begin, pair.middle}, Range{pair.middle, pair.end}}) {
        rows_.load(Rows(batch.rows).subspan(group.begin, group.size()));
        if (group.size() > 0) visit(number++, groups_[group.begin == pair.begin ? 0 : 1]);
      }
      if (entries > 0) sums_.add_pair(pair, span_of(groups_[0]), span_of(groups_[1]), probe);
    }
  }
  const OwnYSolver::Cost cost = solver_.take_cost();
  sums_.add(Tally::gradients, static_cast<double>(cost.gradients));
  sums_.add(Tally::products, static_cast<double>(cost.products));
  sums_.add(Tally::ascent_steps, static_cast<double>(cost.ascent_steps));
}

Matrix OwnYEnvelope::maximisers(const Draw& draw, Index group, const Effort& effort) {
  constexpr Index kMostValues = Index{8} << 20U;
  if (std::exchange(kept_draw_, draw) != draw) {
    kept_.clear();
    kept_values_ = 0;
  }
  if (group < std::ssize(kept_)) return kept_[group];
  Matrix y = solver_.ascend(x_, effort);
  kept_values_ += y.size();
  if (kept_values_ <= kMostValues) kept_.push_back(y);
  return y;
}

const Gradient& OwnYEnvelope::gradient(const Vector& x, const Draw& draw, const Effort& effort) {
  const bool follows = effort.coupling == Coupling::follow_ridge && x_.size() > 0;
  const Vector previous = std::exchange(x_, x);
  kept_draw_ = {};
  reduce(size(), [&] {
    sampler_.advance(draw);
    for_each_group(draw, size(), nullptr, [&](Index /*group*/, Vector& sum) {
      Matrix y = solver_.ascend(follows ? previous : x, effort);
      if (follows)
        y += solver_.solve(previous, y, solver_.product(previous, y, x - previous, 0 * y), effort.solve);
      sums_.add(Tally::value, solver_.values(x, y).sum());
      const Matrix slopes = solver_.gradient(x, y, &sum);
      if (effort.coupling == Coupling::total_derivative)
        solver_.product(x, y, {}, solver_.solve(x, y, slopes, effort.solve), &sum);
    });
  });
  return gradient_from_sums(draw);
}

const Product& OwnYEnvelope::product(const Vector& v, const Draw& draw, const Effort& effort) {
  reduce(size(), [&] {
    for_each_group(draw, size(), &v, [&](Index group, Vector& sum) {
      // G_i v = H11 v + H12 u, with u = (−H22)⁻¹ H21 v.
      const Matrix y = maximisers(draw, group, effort);
      const Matrix coupling = solver_.product(x_, y, v, 0 * y, &sum);
      solver_.product(x_, y, {}, solver_.solve(x_, y, coupling, effort.solve), &sum);
    });
  });
  return product_from_sums(v, draw);
}

InnerBounds OwnYEnvelope::inner_bounds(const Draw& draw, const Effort& effort) {
  constexpr double kNone = -std::numeric_limits<double>::infinity();
  std::array<double, 2> largest = {kNone, kNone};  // of −least and of greatest
  reduce(0, [&] {
    for_each_group(draw, 0, nullptr, [&](Index group, Vector& /*sum*/) {
      const InnerBounds bounds = solver_.bounds(x_, maximisers(draw, group, effort));
      largest = {std::max(largest[0], -bounds.least), std::max(largest[1], bounds.greatest)};
    });
  });
  communicator_.maximum(largest);
  return {-largest[0], largest[1]};
}

Change OwnYEnvelope::change(const Vector& x, const Draw& draw, const Effort& effort) {
  reduce(0, [&] {
    for_each_group(draw, 0, nullptr, [&](Index group, Vector& /*sum*/) {
      const Vector before = solver_.values(x_, maximisers(draw, group, effort));
      Vector after = Vector::Constant(before.size(), std::numeric_limits<double>::infinity());
      try {
        after = solver_.values(x, solver_.ascend(x, effort));
      } catch (const NotConcave&) {
        // Φ has no bound there, and the step will be rejected.
      }
      for (Index i = 0; i < before.size(); ++i) add_change(rows_.samples()[i].row, before[i], after[i]);
    });
  });
  return change_from_sums(x, draw, 8 * std::numeric_limits<double>::epsilon());
}

}  // namespace cubimax
