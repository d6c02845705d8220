#include "envelope/distributed_envelope.h"

#include <cmath>
#include <limits>

#include "base/stopwatch.h"

namespace cubimax {

DistributedEnvelope::DistributedEnvelope(Communicator& communicator, const Sampler& sampler, double l2,
                                         const Oracle& oracle)
    : l2_(l2),
      communicator_(communicator),
      sampler_(sampler),
      oracle_(oracle),
      sums_(sampler),
      solver_(properties(), properties().y_per_sample ? sampler.total_rows() : 1, sampler.seed()),
      ascent_(properties(), solver_) {}

void DistributedEnvelope::reset_workspace() {
  block_ = oracle_.make_block();
  groups_.fill(oracle_.zero_sum());
}

void DistributedEnvelope::reduce_with(Index size, Index floats, const std::function<void()>& local) {
  sums_.reset(size, floats, properties().y_per_sample && properties().is_single_precision());
  sums_.reduce(communicator_, [&] {
    if (std::exchange(is_cut_short_, true)) reset_workspace();
    const ScopedTimer timer(work_.compute_seconds);
    const double waited = communicator_.seconds();
    share_ = 0;
    poll();
    run_local_work(local);
    work_.compute_seconds -= communicator_.seconds() - waited;
  });
  is_cut_short_ = false;
  work_.gradient_samples += std::llround(sums_[Tally::gradients]);
  work_.hvp_samples += std::llround(sums_[Tally::products]);
  work_.examined_samples += std::llround(sums_[Tally::examined]);
  work_.nonconcave_samples += std::llround(sums_[Tally::nonconcave]);
}

void DistributedEnvelope::add_to_groups(const Batch& batch, Range samples, Block& block,
                                        const Vector* probe) {
  if (samples.begin == 0) open_pair_ = 0;
  for (Index position = samples.begin; position < samples.end;) {
    while (batch.pairs[open_pair_].end == position) ++open_pair_;
    const GroupPair& pair = batch.pairs[open_pair_];
    const bool even = position < pair.middle;
    const Index group_end = even ? pair.middle : pair.end;
    const Index stop = std::min(samples.end, group_end);
    Stack& sum = groups_[even ? 0 : 1];
    block.add({position - samples.begin, stop - samples.begin}, sum);
    position = stop;
    if (position == group_end) block.close(sum);
    if (position < pair.end) continue;
    sums_.select(batch.rows[pair.begin]);
    sums_.add_pair(pair, groups_[0], groups_[1], probe);
  }
}

void DistributedEnvelope::find_face(InnerProblem& f, const Concavity& concavity, const Effort& effort) {
  constexpr double kNear = 1e-9;  // Far above an exact ascent's error
  if (f.bounds() == nullptr) return;
  f.gradient(f.space().every(), coupling_);
  f.face = f.bounds()->face(f.y().wide, coupling_.wide, effort.exact ? kNear : 0, &concavity.greatest);
}

void DistributedEnvelope::persist(const Archive& archive) {
  archive("x", x_);
  archive("sampler", sampler_);
  archive("work", work_);
}

void DistributedEnvelope::add_change(Index row, double before, double after, double factor) {
  sums_.select(row);
  const double change = factor * (after - before);
  sums_.add(Tally::value, change);
  sums_.add(Tally::value_squares, change * change);
  sums_.add(Tally::magnitude, factor * std::abs(before));
}

double DistributedEnvelope::standard_error(double variance, const Draw& draw) const {
  if (draw.size == total_rows()) return 0;
  if (std::isnan(variance)) return std::numeric_limits<double>::infinity();
  return std::sqrt(std::max(variance, 0.0) / static_cast<double>(draw.size));
}

Gradient& DistributedEnvelope::gradient_from_sums(const Draw& draw) {
  const auto samples = static_cast<double>(draw.size);
  gradient_.phi = (sums_[Tally::start_value] + sums_[Tally::value]) / samples;
  gradient_.g = sums_.vector().head(size()) * (1 / samples);
  if (l2_ > 0) {
    gradient_.phi += l2_ / 2 * x_.head(decayed()).squaredNorm();
    gradient_.g.head(decayed()) += l2_ * x_.head(decayed());
  }
  gradient_.norm = gradient_.g.norm();
  gradient_.variance = sums_[Tally::spread] / sums_[Tally::pairs];
  gradient_.samples = draw.size;
  gradient_.kept = draw.size - std::llround(sums_[Tally::dropped]);
  gradient_.unfinished = std::llround(sums_[Tally::unfinished]);
  gradient_.ascent_steps =
      sums_[Tally::ascent_steps] / static_cast<double>(std::max<Index>(gradient_.kept, 1));
  gradient_.importance_squares = sums_[Tally::importance_squares] / samples;
  gradient_.importance = sums_[Tally::importance] / samples;
  gradient_.guessed = sums_[Tally::guessed] / samples;
  gradient_.missed = sums_[Tally::missed] / samples;
  return gradient_;
}

Product& DistributedEnvelope::product_from_sums(const Vector& v, const Draw& draw) {
  product_.value = sums_.vector().head(size()) / static_cast<double>(draw.size);
  product_.value.head(decayed()) += l2_ * v.head(decayed());
  product_.error = standard_error(sums_[Tally::probe_spread] / sums_[Tally::pairs], draw);
  product_.rounding = properties().precision * sums_[Tally::stiffness] / static_cast<double>(draw.size);
  product_.unfinished = std::llround(sums_[Tally::unfinished]);
  product_.weakly_bound = std::llround(sums_[Tally::weakly_bound]);
  return product_;
}

double DistributedEnvelope::decay_change(const Vector& x) const {
  return l2_ == 0 ? 0 : l2_ / 2 * (x - x_).head(decayed()).dot((x + x_).head(decayed()));
}

Change DistributedEnvelope::change_from_sums(const Vector& x, const Draw& draw, double epsilon) const {
  const auto samples = static_cast<double>(draw.size);
  const double mean = sums_[Tally::value] / samples;
  const double variance = (sums_[Tally::value_squares] - samples * mean * mean) / (samples - 1);
  return {.mean = mean + decay_change(x),
          .sampling_error = standard_error(variance, draw),
          .rounding_error = epsilon * (1 + sums_[Tally::magnitude] / samples)};
}

}  // namespace cubimax
