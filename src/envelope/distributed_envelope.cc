#include "envelope/distributed_envelope.h"

#include <cmath>
#include <limits>

#include "base/stopwatch.h"

namespace cubimax {

void DistributedEnvelope::reduce_with(Index size, const std::function<void()>& local) {
  sums_.reset(size);
  sums_.reduce(communicator_, [&] {
    const ScopedTimer timer(work_.compute_seconds);
    run_local_work(local);
  });
  work_.gradient_samples += std::llround(sums_[Tally::gradients]);
  work_.hvp_samples += std::llround(sums_[Tally::products]);
  work_.examined_samples += std::llround(sums_[Tally::examined]);
  work_.nonconcave_samples += std::llround(sums_[Tally::nonconcave]);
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
  sums_.add(Tally::scatter, change * (after - before));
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
  gradient_.ascent_steps =
      sums_[Tally::ascent_steps] / static_cast<double>(std::max<Index>(gradient_.kept, 1));
  gradient_.importance_squares = sums_[Tally::importance_squares] / samples;
  return gradient_;
}

Product& DistributedEnvelope::product_from_sums(const Vector& v, const Draw& draw) {
  product_.value = sums_.vector().head(size()) / static_cast<double>(draw.size);
  product_.value.head(decayed()) += l2_ * v.head(decayed());
  product_.error = standard_error(sums_[Tally::probe_spread] / sums_[Tally::pairs], draw);
  return product_;
}

Change DistributedEnvelope::change_from_sums(const Vector& x, const Draw& draw, double epsilon) const {
  const auto samples = static_cast<double>(draw.size);
  const double mean = sums_[Tally::value] / samples;
  const double variance = (sums_[Tally::value_squares] - samples * mean * mean) / (samples - 1);
  return {.mean = mean + l2_ / 2 * (x - x_).head(decayed()).dot((x + x_).head(decayed())),
          .sampling_error = standard_error(variance, draw),
          .rounding_error = epsilon * (1 + sums_[Tally::magnitude] / samples),
          .scatter = std::sqrt(std::max(0.0, sums_[Tally::scatter] / samples - mean * mean))};
}

}  // namespace cubimax
