#include "envelope/per_sample_envelope.h"

#include <limits>

namespace cubimax {
namespace {

constexpr std::array kAllTerms = {SampleTile::kGradient, SampleTile::kFirst, SampleTile::kSecond};

}  // namespace

PerSampleEnvelope::PerSampleEnvelope(Communicator& communicator, const Sampler& sampler, double l2,
                                     PerSampleProblem& problem, Index cache_bytes, Index y_bytes)
    : DistributedEnvelope(communicator, sampler, l2),
      problem_(problem),
      lanes_(problem.kernels().lanes()),
      solver_(problem, sampler.seed()),
      ascent_(problem, solver_),
      tile_(problem.make_tile()),
      cached_tiles_(cache_bytes / tile_->bytes()),
      tiles_with_y_(cached_tiles_ + y_bytes / (std::ssize(tile_->y()) * Index{sizeof(float)})),
      coupling_(tile_->y().size()) {
  for (Tile& group : groups_) group.resize(SampleTile::kTerms * problem.x_size());
}

void PerSampleEnvelope::draw_batch(const Draw& draw, Index piece, ValuedBatch& batch) {
  constexpr Index kLongestStretch = 128;  // It bounds the rounding error of a float32 sum.
  sampler_.draw(draw, kLongestStretch, batch, piece);
  sampler_.hold(batch);
  batch.empty_pairs = 0;
  batch.samples.clear();
  batch.samples.resize(batch.rows.size());
  if (is_thinned(draw)) thin(batch);
}

void PerSampleEnvelope::thin(ValuedBatch& batch) {
  constexpr double kLeastChance = 0.01;  // It bounds a sample's factor, and so the harm of a wrong guess.
  const Draw& draw = batch.draw;
  const RandomStream coins{
      sampler_.seed(),
      draw.purpose == Purpose::hessian_batch ? Purpose::hessian_thinning : Purpose::gradient_thinning,
      draw.iteration};
  for_each_tile(batch, [&](Range positions) {
    load(*tile_, point_, batch, positions);
    const LaneValues& values = tile_->evaluate();
    const LaneValues importance = tile_->importance();
    for (Index lane = 0; lane < positions.size(); ++lane) {
      // A sample whose value isn't finite stays.
      const double chance = std::max(importance[lane] / draw.threshold, kLeastChance);
      ValuedBatch::Sample& sample = batch.samples[positions.begin + lane];
      sample.start = values[lane];
      if (chance < 1) {
        sample.factor =
            coins.uniform(batch.rows[positions.begin + lane]) < chance ? static_cast<float>(1 / chance) : 0;
      }
      sums_.select(batch.rows[positions.begin + lane]);
      sums_.add(Tally::start_value, values[lane]);
      sums_.add(Tally::dropped, sample.factor == 0 ? 1 : 0);
    }
  });
  batch.compact();
  // A pair with nothing left has two equal sums, and that counts towards the variance too.
  for (const GroupPair& pair : batch.pairs) {
    if (pair.begin == pair.end && pair.odds > 0) ++batch.empty_pairs;
  }
}

template <class Visit>
void PerSampleEnvelope::for_each_tile(const Batch& batch, Visit visit) {
  open_pair_ = 0;
  const Index count = std::ssize(batch.rows);
  for (Index first = 0; first < count; first += lanes_) visit(Range{first, std::min(count, first + lanes_)});
  const LaneAscent::Cost cost = ascent_.take_cost();
  sums_.add(Tally::gradients, static_cast<double>(cost.gradients));
  sums_.add(Tally::products, static_cast<double>(solver_.take_products()));
  sums_.add(Tally::ascent_steps, static_cast<double>(cost.steps));
}

void PerSampleEnvelope::sum_groups(const Batch& batch, Range samples, const SampleTile& tile,
                                   std::span<const SampleTile::Term> terms, const Vector* probe) {
  const Index n = size();
  for (Index position = samples.begin; position < samples.end;) {
    while (batch.pairs[open_pair_].end == position) ++open_pair_;  // Thinning has left it nothing.
    const GroupPair& pair = batch.pairs[open_pair_];
    const bool even = position < pair.middle;
    const Index stop = std::min(samples.end, even ? pair.middle : pair.end);
    for (Index k = 0; k < std::ssize(terms); ++k) {
      tile.add_term(terms[k], {position - samples.begin, stop - samples.begin},
                    &groups_[even ? 0 : 1][k * n]);
    }
    position = stop;
    if (position < pair.end) continue;
    for (Tile& group : groups_) {
      Eigen::Map<Eigen::MatrixXf> sums(group.data(), n, std::ssize(terms));
      for (Index k = 1; k < sums.cols(); ++k) {
        sums.col(0) += sums.col(k);
        sums.col(k).setZero();
      }
    }
    sums_.select(batch.rows[pair.begin]);
    sums_.add_pair(pair, std::span(groups_[0].data(), n), std::span(groups_[1].data(), n), probe);
    ++open_pair_;
  }
}

void PerSampleEnvelope::load(SampleTile& tile, const Tile& x, const Batch& batch, Range samples) const {
  tile.load(x.data(), std::span(batch.rows).subspan(samples.begin, samples.size()));
}

LaneValues PerSampleEnvelope::ascend_for_gradient(Range samples, const Effort& effort) {
  const bool follows = effort.coupling == Coupling::follow_ridge;
  load(*tile_, follows ? previous_point_ : point_, gradient_batch_, samples);
  const LaneValues values = ascent_.run(*tile_, samples.size(), effort);
  if (!follows) return values;

  const LaneSpectra spectra = ascent_.spectra(*tile_, samples.size(), effort.solve);
  tile_->begin_product(argument_.data(), coupling_);
  const Tile& move = solver_.solve(*tile_, samples.size(), spectra, coupling_, effort);
  LaneVectors(problem_).combine(LaneValues(1), tile_->y(), LaneValues(1), move, coupling_);
  load(*tile_, point_, gradient_batch_, samples);
  tile_->y() = coupling_;
  sums_.add(Tally::products, static_cast<double>(samples.size()));
  return tile_->evaluate();
}

void PerSampleEnvelope::begin_correction(Index count, const Effort& effort) {
  const LaneSpectra spectra = ascent_.spectra(*tile_, count, effort.solve);
  tile_->gradient_y(coupling_);
  tile_->begin_empty_product();
  tile_->extend_product(solver_.solve(*tile_, count, spectra, coupling_, effort));
  sums_.add(Tally::gradients, static_cast<double>(count));
  sums_.add(Tally::products, static_cast<double>(count));
}

void PerSampleEnvelope::add_gradient_tile(Range samples, const Effort& effort) {
  const bool corrected = effort.coupling == Coupling::total_derivative;
  ValuedBatch& batch = gradient_batch_;
  batch.keep_values(samples, ascend_for_gradient(samples, effort));
  const LaneValues factors = batch.factors(samples);
  const LaneValues importance = tile_->importance();
  for (Index lane = 0; lane < samples.size(); ++lane) {
    const ValuedBatch::Sample& sample = batch.samples[samples.begin + lane];
    sums_.select(batch.rows[samples.begin + lane]);
    sums_.add(Tally::value, sample.factor * (static_cast<double>(sample.value) - sample.start));
    sums_.add(Tally::importance_squares, factors[lane] * importance[lane] * importance[lane]);
  }
  tile_->take_gradient_x(factors);
  if (corrected) {
    begin_correction(samples.size(), effort);
    tile_->take_product_x(factors);
  }
  sum_groups(batch, samples, *tile_, std::span(kAllTerms).first(corrected ? 3 : 1), nullptr);
}

const Gradient& PerSampleEnvelope::gradient(const Vector& x, const Draw& draw, const Effort& effort) {
  reduce(size(), [&] {
    if (effort.coupling == Coupling::follow_ridge) {
      const Vector& previous = x_.size() > 0 ? x_ : x;
      problem_.pack(previous, previous_point_);
      problem_.pack(x - previous, argument_);
    }
    x_ = x;
    problem_.pack(x, point_);
    hessian_effort_.reset();
    sampler_.advance(draw);
    for (Index piece = 0; piece < sampler_.pieces(draw); ++piece) {
      draw_batch(draw, piece, gradient_batch_);
      for_each_tile(gradient_batch_, [&](Range samples) { add_gradient_tile(samples, effort); });
      sums_.add(Tally::pairs, static_cast<double>(gradient_batch_.empty_pairs));
      sums_.add(Tally::gradients, static_cast<double>(gradient_batch_.rows.size()));
    }
  });
  return gradient_from_sums(draw);
}

SampleTile& PerSampleEnvelope::prepare_hessian_tile(Range samples, const Effort& effort) {
  const Index index = samples.begin / lanes_;
  if (index == std::ssize(hessian_tiles_)) {
    hessian_tiles_.push_back({index < cached_tiles_ ? problem_.make_tile() : nullptr});
  }
  HessianTile& kept = hessian_tiles_[index];
  SampleTile& tile = kept.passes ? *kept.passes : *tile_;
  load(tile, point_, hessian_batch_, samples);
  hessian_batch_.keep_values(samples, ascent_.run(tile, samples.size(), effort));
  if (!kept.passes && index < tiles_with_y_) kept.y = tile.y();

  kept.spectra = ascent_.spectra(tile, samples.size(), effort.solve);
  return tile;
}

void PerSampleEnvelope::count_examined(Index samples, const LaneSpectra& spectra) {
  for (Index lane = 0; lane < samples; ++lane) {
    if (spectra.least[lane] <= 0) sums_.add(Tally::nonconcave, 1);
  }
  sums_.add(Tally::examined, static_cast<double>(samples));
}

SampleTile& PerSampleEnvelope::revisit_hessian_tile(Range samples, const Effort& effort) {
  const HessianTile& kept = hessian_tiles_[samples.begin / lanes_];
  if (kept.passes) return *kept.passes;
  load(*tile_, point_, hessian_batch_, samples);
  if (kept.y.empty()) {
    ascent_.run(*tile_, samples.size(), effort);
  } else {
    tile_->y() = kept.y;
    tile_->evaluate();
  }
  return *tile_;
}

template <class Visit>
void PerSampleEnvelope::for_each_hessian_tile(const Draw& draw, const Effort& effort, Visit visit) {
  const bool seen = hessian_effort_ == effort && hessian_batch_.draw == draw;
  const bool prepared = seen && sampler_.pieces(draw) == 1;
  hessian_effort_ = effort;
  for (Index piece = 0; piece < sampler_.pieces(draw); ++piece) {
    if (prepared) {
      sampler_.hold(hessian_batch_);
    } else {
      draw_batch(draw, piece, hessian_batch_);
    }
    for_each_tile(hessian_batch_, [&](Range samples) {
      SampleTile& tile =
          prepared ? revisit_hessian_tile(samples, effort) : prepare_hessian_tile(samples, effort);
      const LaneSpectra& spectra = hessian_tiles_[samples.begin / lanes_].spectra;
      if (!seen) count_examined(samples.size(), spectra);
      visit(tile, samples, spectra);
    });
    sums_.add(Tally::pairs, static_cast<double>(hessian_batch_.empty_pairs));
  }
}

const Product& PerSampleEnvelope::product(const Vector& v, const Draw& draw, const Effort& effort) {
  reduce(size(), [&] {
    problem_.pack(v, argument_);
    for_each_hessian_tile(draw, effort, [&](SampleTile& tile, Range samples, const LaneSpectra& spectra) {
      // G_i v = H11 v + H12 u, with u = (−H22)⁻¹ H21 v.
      tile.begin_product(argument_.data(), coupling_);
      tile.extend_product(solver_.solve(tile, samples.size(), spectra, coupling_, effort));
      tile.take_product_x(hessian_batch_.factors(samples));
      sum_groups(hessian_batch_, samples, tile, std::span(kAllTerms).last(2), &v);
      sums_.add(Tally::products, 2 * static_cast<double>(samples.size()));
    });
  });
  return product_from_sums(v, draw);
}

InnerBounds PerSampleEnvelope::inner_bounds(const Draw& draw, const Effort& effort) {
  constexpr double kNone = -std::numeric_limits<double>::infinity();
  std::array<double, 2> largest = {kNone, kNone};  // of −least and of greatest
  reduce(0, [&] {
    for_each_hessian_tile(draw, effort, [&](SampleTile& /*tile*/, Range samples, const LaneSpectra& spectra) {
      for (Index lane = 0; lane < samples.size(); ++lane) {
        largest = {std::max<double>(largest[0], -spectra.least[lane]),
                   std::max<double>(largest[1], spectra.greatest[lane])};
      }
    });
  });
  communicator_.maximum(largest);
  return {-largest[0], largest[1]};
}

Change PerSampleEnvelope::change(const Vector& x, const Draw& draw, const Effort& effort) {
  reduce(0, [&] {
    ValuedBatch& batch = draw.purpose == gradient_batch_.draw.purpose ? gradient_batch_ : hessian_batch_;
    const Draw drawn = batch.draw;
    const bool valued = sampler_.pieces(drawn) == 1;
    problem_.pack(x, argument_);
    for (Index piece = 0; piece < sampler_.pieces(drawn); ++piece) {
      if (valued) {
        sampler_.hold(batch);
      } else {
        draw_batch(drawn, piece, batch);
      }
      for_each_tile(batch, [&](Range samples) {
        const auto values_at = [&](const Tile& point) {
          load(*tile_, point, batch, samples);
          return ascent_.run(*tile_, samples.size(), effort);
        };
        if (!valued) batch.keep_values(samples, values_at(point_));
        const LaneValues values = values_at(argument_);
        for (Index lane = 0; lane < samples.size(); ++lane) {
          const ValuedBatch::Sample& sample = batch.samples[samples.begin + lane];
          add_change(batch.rows[samples.begin + lane], sample.value, values[lane], sample.factor);
        }
      });
    }
  });
  // An ascent leaves a share of its gain that goes with the square of its residual.
  const double unfinished = 0.01 * effort.ascent.tolerance * effort.ascent.tolerance;
  return change_from_sums(x, draw, std::numeric_limits<float>::epsilon() + unfinished);
}

}  // namespace cubimax
