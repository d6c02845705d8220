#include "envelope/distributed_envelope.h"

#include <cmath>
#include <limits>

#include "base/stopwatch.h"

namespace cubimax {

void DistributedEnvelope::reduce(Index size, const std::function<void()>& local) {
  sums_.reset(size);
  sums_.reduce(communicator_, [&] {
    const ScopedTimer timer(work_.compute_seconds);
    local();
  });
  work_.gradient_samples += std::llround(sums_[Tally::gradients]);
  work_.hvp_samples += std::llround(sums_[Tally::products]);
  work_.examined_samples += std::llround(sums_[Tally::examined]);
  work_.nonconcave_samples += std::llround(sums_[Tally::nonconcave]);
}

void DistributedEnvelope::add_change(double before, double after) {
  sums_.add(Tally::value, after - before);
  sums_.add(Tally::value_squares, (after - before) * (after - before));
  sums_.add(Tally::magnitude, std::abs(before));
}

double DistributedEnvelope::standard_error(double variance, const Draw& draw) const {
  if (draw.size == total_rows()) return 0;
  if (std::isnan(variance)) return std::numeric_limits<double>::infinity();
  return std::sqrt(std::max(variance, 0.0) / static_cast<double>(draw.size));
}

Gradient DistributedEnvelope::gradient_from_sums(const Draw& draw) const {
  const auto samples = static_cast<double>(draw.size);
  return {.phi = sums_[Tally::value] / samples + l2_ / 2 * x_.squaredNorm(),
          .g = sums_.vector().head(size()) / samples + l2_ * x_,
          .variance = sums_[Tally::spread] / sums_[Tally::pairs],
          .samples = draw.size,
          .ascent_steps = sums_[Tally::ascent_steps] / samples};
}

Product DistributedEnvelope::product_from_sums(const Vector& v, const Draw& draw) const {
  return {.value = sums_.vector().head(size()) / static_cast<double>(draw.size) + l2_ * v,
          .error = standard_error(sums_[Tally::probe_spread] / sums_[Tally::pairs], draw)};
}

Change DistributedEnvelope::change_from_sums(const Vector& x, const Draw& draw, double epsilon) const {
  const auto samples = static_cast<double>(draw.size);
  const double mean = sums_[Tally::value] / samples;
  const double variance = (sums_[Tally::value_squares] - samples * mean * mean) / (samples - 1);
  return {.mean = mean + l2_ / 2 * (x - x_).dot(x + x_),
          .sampling_error = standard_error(variance, draw),
          .rounding_error = epsilon * (1 + sums_[Tally::magnitude] / samples)};
}

}  // namespace cubimax
