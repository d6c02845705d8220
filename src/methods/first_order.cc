#include "methods/first_order.h"

#include <cmath>
#include <numbers>

namespace cubimax {
namespace {

double decayed(const SolverOptions& options, double spent) {
  return options.learning_rate *
         (options.decay == Decay::cosine ? (1 + std::cos(std::numbers::pi * spent)) / 2 : 1);
}

}  // namespace

Step Gda::step(const Iterate& iterate, Vector& s) {
  const double rate = decayed(options_, iterate.spent);
  s = -rate * iterate.gradient.g;
  return {.eta = rate};
}

Adam::Adam(const SolverOptions& options, Index size)
    : options_(options), mean_(options.momentum, Vector::Zero(size)), squares_(0.999, Vector::Zero(size)) {}

Step Adam::step(const Iterate& iterate, Vector& s) {
  // Its first steps move every weight by the full rate, which can kill a layer, so a schedule also warms up.
  const double warmth = std::max(static_cast<double>(iterate.iteration) / 100, iterate.spent / 0.2);
  const double rate =
      decayed(options_, iterate.spent) * (options_.decay == Decay::none ? 1 : std::min(warmth, 1.0));
  const Vector& mean = mean_.add(iterate.gradient.g);
  const Vector& squares = squares_.add(iterate.gradient.g.cwiseAbs2());
  s = -rate * mean.array() / (squares.array().sqrt() + 1e-8);
  return {.eta = rate};
}

}  // namespace cubimax
