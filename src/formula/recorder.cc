#include "formula/recorder.h"

#include "formula/operations.h"

namespace cubimax::detail {

void Log::clear() {
  steps.clear();
  bends.clear();
  entries.clear();
  arena.clear();
}

std::size_t Log::bytes() const {
  return std::span(steps).size_bytes() + std::span(bends).size_bytes() + std::span(entries).size_bytes() +
         arena.used_bytes();
}

void Recorder::Inputs::set(Recorder& recorder, Side side, Vec<double> all) {
  values = all.data();
  if (reals.size() != all.size()) {
    if (all.size() > std::size_t{kPositionMask} + 1) throw std::length_error("x or y has over 2^30 entries");
    reals.resize(all.size());
    for (std::size_t j = 0; j < all.size(); ++j) reals[j] = recorder.real(0, node_at(side, j));
  }
  Real* real = reals.data();
  for (const double value : all) (real++)->value_ = value;
}

void Recorder::set_x(Vec<double> x, Index version) {
  if (version == 0 || version != x_version_) x_.set(*this, Side::x, x);
  x_version_ = version;
}

Recorder::Outcome Recorder::record(Recordable& formula, const Sample& sample, Log& log) {
  // Reals know only the tape, which borrows the log's memory. If the formula throws, the log is spoilt.
  const auto swap = [&] {
    steps.swap(log.steps);
    bends.swap(log.bends);
  };
  sample_ = &sample;
  log_ = &log;
  next = 1;
  swap();
  const Real result = formula.record(x_.reals, y_.reals, sample);
  swap();
  if (next > kPositionMask) throw std::length_error("the formula has over 2^30 intermediate results");
  return {result.value_, result.slope_, result.node_, static_cast<Node>(next)};
}

Operand Recorder::gather(const Argument& a) {
  const Vec<Real> reals(a.reals, a.size);
  auto* values = arena().take<double>(a.size);
  if (reals.empty()) return {values};
  const Node first = reals[0].node_;
  bool consecutive = first != 0 && side_of(first) == side_of(reals.back().node_);
  for (Index j = 0; j < a.size; ++j) {
    values[j] = reals[j].value_;
    consecutive = consecutive && reals[j].node_ == first + j && reals[j].slope_ == 1;
  }
  if (consecutive) return {values, first};
  if (of(a) == nullptr) return {values};
  auto* sources = arena().take<Gather::Source>(a.size);
  for (Index j = 0; j < a.size; ++j) sources[j] = {reals[j].node_, reals[j].slope_};
  return {values, add(Gather({sources, reals.size()}), a.size)};
}

}  // namespace cubimax::detail
