#include "envelope/per_sample_envelope.h"

#include <cmath>
#include <limits>
#include <numbers>

namespace cubimax {
namespace {

constexpr Effort kNoAscent;

}  // namespace

/// The inner problems of one block. It counts their work.
class PerSampleEnvelope::Samples final : public InnerProblem {
 public:
  Samples(PerSampleEnvelope& envelope, Block& own, const Batch& batch, Range where)
      : block(own),
        positions(where),
        envelope_(envelope),
        rows_(Rows(batch.rows).subspan(where.begin, where.size())) {}

  void load(const Point& x, const Stack* y = nullptr) { block.load(x, rows_, y); }

  Space space() const override {
    return Space(envelope_.properties().y_size, positions.size(), envelope_.oracle_.lanes());
  }
  Stack& y() override { return block.y(); }
  const Bounds* bounds() const override { return envelope_.oracle_.bounds(); }
  Numbers evaluate() override {
    envelope_.poll();
    block.evaluate();
    return block.values();
  }
  void gradient(const Mask& active, Stack& out) override {
    block.gradient_y(out);
    envelope_.count(Tally::gradients, active.count());
  }
  void apply(const Stack& u, const Mask& active, Stack& out) override {
    envelope_.poll();
    block.product_22(u, out);
    envelope_.count(Tally::products, active.count());
  }

  Block& block;
  const Range positions;
  Numbers missed;  ///< As in Searched

 private:
  PerSampleEnvelope& envelope_;
  Rows rows_;
};

void PerSampleEnvelope::reset_workspace() {
  kept_.clear();
  held_.reset();
  maximisers_.blocks.clear();
  other_.blocks.clear();
  hessian_effort_.reset();
  DistributedEnvelope::reset_workspace();
}

template <class Visit>
void PerSampleEnvelope::for_each_block(const Batch& batch, Visit visit) {
  for_each_step({0, std::ssize(batch.rows)}, properties().block_size, [&](Range positions) {
    reach(batch, positions.begin);
    visit(positions);
  });
}

void PerSampleEnvelope::draw_batch(const Draw& draw, Index piece, ValuedBatch& batch) {
  // The longest stretch bounds the rounding error of a float32 sum. With few variables, only many pairs give
  // a steady estimate of the variance.
  const Index stretch =
      std::max(2 * properties().least_group, std::clamp<Index>(std::max(draw.size / 32, size() / 8), 8, 128));
  sampler_.draw(draw, stretch, batch, piece);
  sampler_.hold(batch);
  batch.empty_pairs = 0;
  batch.samples.clear();
  batch.samples.resize(batch.rows.size());
  if (draw.threshold > 0 && draw.size < total_rows()) thin(batch);
}

void PerSampleEnvelope::thin(ValuedBatch& batch) {
  constexpr double kLeastChance = 0.01;  // It bounds a sample's factor, and so the harm of a wrong guess.
  const Draw& draw = batch.draw;
  const RandomStream coins{
      sampler_.seed(),
      draw.purpose == Purpose::hessian_batch ? Purpose::hessian_thinning : Purpose::gradient_thinning,
      draw.iteration};
  for_each_block(batch, [&](Range positions) {
    Samples samples(*this, *block_, batch, positions);
    samples.load(point_);
    const Numbers values = samples.evaluate();
    Numbers importance = block_->importance();
    importance *= search_.odds / (1 + (search_.odds - 1) * importance);
    for (Index i = 0; i < positions.size(); ++i) {
      // A sample whose value isn't finite stays.
      const double chance = std::max(importance[i] / draw.threshold, kLeastChance);
      const Index row = batch.rows[positions.begin + i];
      ValuedBatch::Sample& sample = batch.samples[positions.begin + i];
      sample.start = values[i];
      if (chance < 1) sample.factor = coins.uniform(row) < chance ? static_cast<float>(1 / chance) : 0;
      sums_.select(row);
      sums_.add(Tally::start_value, values[i]);
      sums_.add(Tally::guessed, importance[i]);
      count(Tally::dropped, sample.factor == 0 ? 1 : 0);
    }
  });
  batch.compact();
  // A pair with nothing left has two equal sums, and that counts towards the variance too.
  batch.empty_pairs = std::ranges::count_if(
      batch.pairs, [](const GroupPair& pair) { return pair.begin == pair.end && pair.odds > 0; });
}

Ascent::Result PerSampleEnvelope::ascend(Samples& samples, const Point& x, const Effort& effort,
                                         const Stack* start) {
  samples.load(x, start);
  if (properties().searched) return search(samples);
  if (properties().closed_form) return {samples.evaluate()};
  return ascent_.run(samples, effort);
}

Ascent::Result PerSampleEnvelope::search(Samples& samples) {
  // An iteration's searches share their random starts, so that a change of Φ̂ is that of the step alone.
  const Searched found = samples.block.search(
      search_, {sampler_.seed(), Purpose::attack_start, gradient_batch_.draw.iteration}, [this] { poll(); });
  const Index steps = found.steps * samples.positions.size();
  count(Tally::gradients, steps);
  samples.missed = found.missed;
  return {samples.block.values(), steps};
}

const Stack* PerSampleEnvelope::maximiser(const Maximisers& all, const Batch& batch, Range positions) const {
  const auto index = static_cast<std::size_t>(positions.begin / properties().block_size);
  const bool kept = batch.draw.size == total_rows() && index < all.blocks.size() && all.blocks[index];
  return kept ? &*all.blocks[index] : nullptr;
}

void PerSampleEnvelope::keep_maximiser(Maximisers& all, const Batch& batch, Samples& samples,
                                       const Ascent::Result& ascended) {
  const bool whole = batch.draw.size == total_rows() && sampler_.pieces(batch.draw) == 1;
  const bool costly = ascent_.kind(all.effort) == AscentKind::newton && !properties().closed_form;
  if (whole && costly && all.effort.coupling == Coupling::none &&
      2 * samples.space().stack_bytes() * std::ssize(all.blocks) < y_bytes_) {
    all.blocks.emplace_back(ascended.unfinished == 0 ? std::optional(samples.y()) : std::nullopt);
  }
}

void PerSampleEnvelope::add_gradient(Range positions, const Effort& effort) {
  ValuedBatch& batch = gradient_batch_;
  Samples samples(*this, *block_, batch, positions);
  const Coupling coupling = properties().closed_form ? Coupling::none : effort.coupling;
  const bool follows = coupling == Coupling::follow_ridge;
  const Stack* known = maximiser(other_, batch, positions);
  const bool spared = known != nullptr && !effort.exact;
  Ascent::Result ascended =
      ascend(samples, follows ? previous_point_ : point_, spared ? kNoAscent : effort, known);
  if (spared) ascended.unfinished = 0;
  const Stack* correction = nullptr;  // (−H22)⁻¹ times H21 s, or times ∇2 f
  if (coupling != Coupling::none) {
    const Concavity concavity = solver_.examine(samples, &ascent_.way(samples), effort);
    follows ? block_->product_21(argument_, coupling_) : samples.gradient(samples.space().every(), coupling_);
    correction = &solver_.solve(samples, concavity, coupling_, samples.space().every(), effort);
    count(Tally::products, positions.size());
  }
  if (follows) {
    const Numbers one = samples.space().all(1);
    samples.space().combine(one, samples.y(), one, *std::exchange(correction, nullptr), coupling_);
    samples.load(point_, &coupling_);
    ascended.values = samples.evaluate();
  }

  keep_maximiser(maximisers_, batch, samples, ascended);
  batch.keep_values(positions, ascended.values);
  hold(positions, effort.holding.rows);
  const Numbers importance = block_->importance();
  for (Index i = 0; i < positions.size(); ++i) {
    const ValuedBatch::Sample& sample = batch.samples[positions.begin + i];
    sums_.select(batch.rows[positions.begin + i]);
    sums_.add(Tally::value, sample.factor * (sample.value - sample.start));
    if (samples.missed.size() > 0) sums_.add(Tally::missed, sample.factor * samples.missed[i]);
    if (importance.size() == 0) continue;
    sums_.add(Tally::importance, sample.factor * importance[i]);
    sums_.add(Tally::importance_squares, sample.factor * importance[i] * importance[i]);
  }
  block_->take({.gradient = true, .u = correction}, batch.factors(positions));
  add_to_groups(batch, positions, *block_, nullptr);
  count(Tally::gradients, positions.size());
  count(Tally::ascent_steps, ascended.steps);
  count(Tally::unfinished, ascended.unfinished);
}

HeldSamples::Sums PerSampleEnvelope::held_sums() {
  const auto into = [this](Tally first, Tally second) {
    return [=, this](Index row, double a, double b) {
      sums_.select(row);
      sums_.add(first, a);
      sums_.add(second, b);
    };
  };
  return {[this](Index row, std::span<float> sums) {
            sums_.select(row);
            sums_.move_floats(sums);
          },
          into(Tally::slope, Tally::curvature), into(Tally::value, Tally::magnitude)};
}

void PerSampleEnvelope::hold(Range positions, Index rows) {
  const ValuedBatch& batch = gradient_batch_;
  const double shift = RandomStream{sampler_.seed(), Purpose::held_sample, batch.draw.iteration}.uniform(0);
  const double density = static_cast<double>(batch.draw.size) / static_cast<double>(total_rows());
  const double chance = static_cast<double>(rows) / static_cast<double>(batch.draw.size);
  for (Index i = positions.begin; i < positions.end && rows > 0; ++i) {
    const Index row = batch.rows[i];
    // Multiples of the golden ratio give all ranks nearly the same number, as coins would not.
    const double stretch = std::floor(static_cast<double>(row) * density);
    if (std::fmod(shift + stretch * std::numbers::phi, 1) >= chance) continue;
    held_->hold(*block_, i - positions.begin,
                {row, sampler_.partition().block_of(row), batch.samples[i].factor});
  }
}

const Bend& PerSampleEnvelope::bend(const Vector& v, bool with_product) {
  const Index entries = with_product ? size() : 0;
  const auto add = [&] {
    oracle_.prepare(span_of(v), argument_);
    held_->add_bend(argument_, with_product, held_sums_);
    count(Tally::products, held_->count());
  };
  reduce(0, add, entries);
  if (!communicator_.is_root()) return bend_;
  const double share = 1 / static_cast<double>(held_rows_);
  bend_.slope = share * sums_[Tally::slope];
  bend_.curvature = share * sums_[Tally::curvature];
  if (with_product)
    bend_.product = share * Eigen::VectorXf::Map(sums_.floats().data(), entries).cast<double>();
  if (l2_ == 0) return bend_;
  bend_.slope += l2_ * x_.head(decayed()).dot(v.head(decayed()));
  bend_.curvature += l2_ * v.head(decayed()).squaredNorm();
  if (with_product) bend_.product.head(decayed()) += l2_ * v.head(decayed());
  return bend_;
}

Change PerSampleEnvelope::held_change(const Vector& x) {
  const auto add = [&] {
    oracle_.prepare(span_of(x), argument_);
    held_->add_change(argument_, held_sums_);
  };
  reduce(0, add);
  const auto rows = static_cast<double>(held_rows_);
  return {.mean = sums_[Tally::value] / rows + decay_change(x),
          .rounding_error = properties().precision * (1 + sums_[Tally::magnitude] / rows)};
}

const Gradient& PerSampleEnvelope::gradient(const Vector& x, const Draw& draw, const Effort& effort) {
  const Holding& holding = effort.holding;
  reduce(
      size(),
      [&] {
        if (effort.coupling == Coupling::follow_ridge) {
          previous_x_ = x_.size() > 0 ? x_ : x;
          last_step_ = x - previous_x_;
          oracle_.prepare(span_of(previous_x_), previous_point_);
          oracle_.prepare(span_of(last_step_), argument_);
        }
        const bool goes_on = effort.exact && x_.size() > 0 && x_ == x;
        x_ = x;
        oracle_.prepare(span_of(x_), point_);
        hessian_effort_.reset();
        if (holding.rows > 0 && !held_) held_ = oracle_.make_held(cache_bytes_, [this] { poll(); });
        if (held_) held_->clear();
        // A verdict's ascent goes on from the one just before it. Any other is spared only if it would repeat
        // one, so that a run that resumes takes the same steps.
        if (maximisers_.is_at(x)) std::swap(maximisers_, other_);
        if (!other_.is_at(x) || !(effort.exact ? goes_on : effort == other_.effort)) other_.blocks.clear();
        draw.size == total_rows() ? maximisers_.start(x, effort) : maximisers_.blocks.clear();
        search_ = effort.search;
        gradient_batch_.draw = draw;
        sampler_.advance(draw);
        for (Index piece = 0; piece < sampler_.pieces(draw); ++piece) {
          draw_batch(draw, piece, gradient_batch_);
          for_each_block(gradient_batch_, [&](Range positions) { add_gradient(positions, effort); });
          count(Tally::pairs, gradient_batch_.empty_pairs);
        }
        if (holding.rows > 0) held_->settle(point_);
        if (!holding.moments) return;
        held_->add_moments({sampler_.seed(), Purpose::sample_moments, draw.iteration}, held_sums_);
        count(Tally::gradients, held_->count());
      },
      holding.moments ? properties().moments_size : 0);
  search_.checking_steps = 0;
  Gradient& gradient = gradient_from_sums(draw);
  gradient.held_rows = held_rows_ = std::min(holding.rows, draw.size);
  gradient.moments = sums_.floats();
  return gradient;
}

PerSampleEnvelope::Kept& PerSampleEnvelope::kept_at(Range positions) {
  const Index index = positions.begin / properties().block_size;
  if (index < std::ssize(kept_)) return kept_[index];
  const Index cached = block_->bytes() > 0 ? cache_bytes_ / block_->bytes() : 0;
  const Index y_bytes = Space(properties().y_size, properties().block_size, oracle_.lanes()).stack_bytes();
  Kept& kept = kept_.emplace_back();
  if (index < cached) kept.block = block_->sibling();
  if (!kept.block && !properties().closed_form && index < cached + y_bytes_ / y_bytes) kept.y.emplace();
  return kept;
}

void PerSampleEnvelope::examine(Samples& samples, Kept& kept, const Effort& effort, bool counting) {
  const Stack* known = maximiser(maximisers_, hessian_batch_, samples.positions);
  hessian_batch_.keep_values(samples.positions,
                             ascend(samples, point_, known != nullptr ? kNoAscent : effort, known).values);
  const double stated = properties().concavity;
  concavities_.resize(hessian_batch_.rows.size(), {stated, stated, true});
  // Only a verdict asks for H22 where a search has ended.
  if (properties().closed_form && !(properties().searched && effort.exact)) return;
  if (kept.y) kept.y = samples.y();
  const Concavity found = solver_.examine(samples, effort.exact ? nullptr : &ascent_.way(samples), effort);
  find_face(samples, found, effort);
  if ((kept.y || kept.block) && samples.face) kept.face = std::make_unique<Face>(*samples.face);
  for (Index i = 0; i < samples.positions.size(); ++i) {
    concavities_[samples.positions.begin + i] = {found.least[i], found.greatest[i], solver_.proved()[i]};
  }
  if (!counting) return;
  count(Tally::examined, samples.positions.size());
  count(Tally::nonconcave, (found.least <= 0).count());
}

template <class Visit>
void PerSampleEnvelope::for_each_hessian_block(const Draw& draw, const Effort& effort, Visit visit) {
  const bool seen = std::exchange(hessian_effort_, effort) == effort && hessian_batch_.draw == draw;
  const bool prepared = seen && sampler_.pieces(draw) == 1;
  for (Index piece = 0; piece < sampler_.pieces(draw); ++piece) {
    prepared ? sampler_.hold(hessian_batch_) : draw_batch(draw, piece, hessian_batch_);
    for_each_block(hessian_batch_, [&](Range positions) {
      Kept& kept = kept_at(positions);
      Samples samples(*this, kept.block ? *kept.block : *block_, hessian_batch_, positions);
      if (!prepared) {
        examine(samples, kept, effort, !seen);
      } else if (kept.y) {
        samples.load(point_, &*kept.y);
        samples.block.evaluate();
      } else if (!kept.block) {
        const Stack* known = maximiser(maximisers_, hessian_batch_, positions);
        ascend(samples, point_, known != nullptr ? kNoAscent : effort, known);
      }
      if (kept.face) samples.face = *kept.face;
      visit(samples, std::span(concavities_).subspan(positions.begin, positions.size()));
    });
    count(Tally::pairs, hessian_batch_.empty_pairs);
  }
}

const Stack& PerSampleEnvelope::response(Samples& samples, std::span<const InnerBounds> bounds,
                                         const Effort& effort) {
  const Space space = samples.space();
  Concavity concavity{space.all(0), space.all(0)};
  std::ranges::transform(bounds, concavity.least.begin(), &InnerBounds::least);
  std::ranges::transform(bounds, concavity.greatest.begin(), &InnerBounds::greatest);
  if (!samples.face) find_face(samples, concavity, effort);
  if (samples.face) count(Tally::weakly_bound, samples.face->weak.count());
  samples.block.product_21(argument_, coupling_);
  const Stack& u = solver_.solve(samples, concavity, coupling_, space.every(), effort);
  count(Tally::products, space.systems());
  count(Tally::unfinished, (!solver_.solved()).count());
  if (!effort.exact) return u;
  const Numbers stiffness = concavity.greatest * space.dot(u, u);
  for (Index i = 0; i < space.systems(); ++i) {
    sums_.select(hessian_batch_.rows[samples.positions.begin + i]);
    sums_.add(Tally::stiffness, stiffness[i]);
  }
  return u;
}

const Product& PerSampleEnvelope::product(const Vector& v, const Draw& draw, const Effort& effort) {
  reduce(size(), [&] {
    oracle_.prepare(span_of(v), argument_);
    for_each_hessian_block(draw, effort, [&](Samples& samples, std::span<const InnerBounds> bounds) {
      const Stack& u = properties().closed_form ? coupling_ : response(samples, bounds, effort);
      samples.block.take({.v = &argument_, .u = &u}, hessian_batch_.factors(samples.positions));
      add_to_groups(hessian_batch_, samples.positions, samples.block, &v);
      count(Tally::products, samples.positions.size());
    });
  });
  return product_from_sums(v, draw);
}

InnerBounds PerSampleEnvelope::inner_bounds(const Draw& draw, const Effort& effort) {
  constexpr double kNone = -std::numeric_limits<double>::infinity();
  std::array<double, 2> largest = {kNone, kNone};  // of −least and of greatest
  reduce(0, [&] {
    for_each_hessian_block(draw, effort, [&](Samples& /*samples*/, std::span<const InnerBounds> bounds) {
      for (const InnerBounds& own : bounds) {
        largest = {std::max(largest[0], -own.least), std::max(largest[1], own.greatest)};
        count(Tally::unfinished, own.proved ? 0 : 1);
      }
    });
  });
  communicator_.maximum(largest);
  return {-largest[0], largest[1], sums_[Tally::unfinished] == 0};
}

Change PerSampleEnvelope::change(const Vector& x, const Draw& draw, const Effort& effort) {
  if (draw.purpose == Purpose::held_sample) return held_change(x);
  reduce(0, [&] {
    ValuedBatch& batch = draw.purpose == gradient_batch_.draw.purpose ? gradient_batch_ : hessian_batch_;
    const Draw drawn = batch.draw;
    const bool valued = sampler_.pieces(drawn) == 1;
    oracle_.prepare(span_of(x), argument_);
    drawn.size == total_rows() ? other_.start(x, effort) : other_.blocks.clear();
    for (Index piece = 0; piece < sampler_.pieces(drawn); ++piece) {
      valued ? sampler_.hold(batch) : draw_batch(drawn, piece, batch);
      for_each_block(batch, [&](Range positions) {
        Samples samples(*this, *block_, batch, positions);
        if (!valued) batch.keep_values(positions, ascend(samples, point_, effort).values);
        const Ascent::Result ascended = ascend(samples, argument_, effort);
        keep_maximiser(other_, batch, samples, ascended);
        for (Index i = 0; i < positions.size(); ++i) {
          const ValuedBatch::Sample& sample = batch.samples[positions.begin + i];
          add_change(batch.rows[positions.begin + i], sample.value, ascended.values[i], sample.factor);
        }
      });
    }
  });
  // An ascent leaves a share of its gain that goes with the square of its residual.
  return change_from_sums(x, draw, properties().precision + 0.01 * std::pow(effort.ascent.tolerance, 2));
}

}  // namespace cubimax
