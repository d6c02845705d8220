#include "problems/dro/loss_sample.h"

#include <bit>
#include <cmath>

#include "parallel/ordered_sums.h"

namespace cubimax {

void LossSample::compute(const std::function<void(Rows, const RowLosses&)>& visit) const {
  RowLosses losses(source_.model, source_.shard);
  Index done = 0;
  source_.sampler.for_each_piece(draw_, [&](Rows rows) {
    for_each_step({0, std::ssize(rows)}, source_.model.block_size(), [&](Range part) {
      if (source_.may_halt) {
        source_.communicator.poll(static_cast<double>(done * source_.communicator.size()) /
                                  static_cast<double>(draw_.size));
      }
      losses.load(point_, rows.subspan(part.begin, part.size()));
      visit(rows.subspan(part.begin, part.size()), losses);
      done += part.size();
    });
  });
}

template <class Visit>
void LossSample::for_each_loss(Visit visit) const {
  for (const auto& [row, loss] : kept_) visit(row, loss);
  if (keeps_) return;
  compute([&](Rows rows, const RowLosses& losses) {
    const Numbers values = losses.values();
    for (Index i = 0; i < values.size(); ++i) visit(rows[i], values[i]);
  });
}

template <class Add>
Vector LossSample::sum(Index size, Add add) const {
  OrderedSums sums(source_.sampler.partition(), source_.sampler.rank());
  sums.reset(size);
  sums.reduce(source_.communicator, [&] {
    for_each_loss([&](Index row, double loss) {
      sums.select(row);
      add(loss, sums.current());
    });
  });
  return sums.total();
}

LossSample::LossSample(const Source& source, const Vector& x, const Draw& draw)
    : source_(source),
      draw_(draw),
      point_{span_of(x)},
      keeps_(draw.size / source.communicator.size() <= source.memory / static_cast<Index>(sizeof(Kept))) {
  const bool has_classes = source.model.loss == LossKind::logistic;
  std::array<double, 2> ends = {-HUGE_VAL, -HUGE_VAL};  // The largest of −ℓ and of ℓ
  // The losses and the right answers, and then each group's losses and rows
  OrderedSums sums(source.sampler.partition(), source.sampler.rank());
  sums.reset(2 + 2 * source.groups);
  sums.reduce(source.communicator, [&] {
    source.model.pack(point_);
    compute([&](Rows rows, const RowLosses& losses) {
      const Numbers values = losses.values();
      for (Index i = 0; i < values.size(); ++i) {
        if (keeps_) kept_.push_back({rows[i], values[i]});
        ends = {std::max(ends[0], -values[i]), std::max(ends[1], values[i])};
        sums.select(rows[i]);
        sums.current()[0] += values[i];
        sums.current()[1] += has_classes && losses.is_right(i) ? 1 : 0;
        if (source.groups == 0) continue;
        double* group = sums.current() + 2 + 2 * source.shard.group(rows[i]);
        group[0] += values[i];
        group[1] += 1;
      }
    });
  });
  source.communicator.maximum(ends);
  least_ = -ends[0];
  largest_ = ends[1];
  mean_ = sums.total()[0] / static_cast<double>(draw.size);
  accuracy_ = sums.total()[1] / static_cast<double>(draw.size);
  std::vector<double> means;
  for (Index at = 2; at < sums.total().size(); at += 2) {
    if (sums.total()[at + 1] > 0) means.push_back(sums.total()[at] / sums.total()[at + 1]);
  }
  group_means_ = to_vector(means);
  if (std::isfinite(mean_)) return;
  mean_ = accuracy_ = std::nan("");
  group_means_.setConstant(mean_);
}

LossSample::WorstCase LossSample::worst_case(const Divergence& divergence) {
  if (std::isnan(mean_)) return {mean_, mean_};
  const auto total = [&](double h) -> Divergence::Weight {
    const Vector all = sum(3, [&](double loss, double* sums) {
      const Divergence::Weight weight = divergence.weigh(loss - h);
      sums[0] += weight.gain;
      sums[1] += weight.t;
      sums[2] += weight.slope;
    });
    return {all[0], all[1], all[2]};
  };
  const double h = divergence.best_threshold(least_, largest_, total);
  return {h, h + total(h).gain / static_cast<double>(draw_.size)};
}

double LossSample::loss_of_rank(Index before) const {
  // Losses aren't negative, so they sort like their bits. Each pass finds some more of those.
  constexpr unsigned kBits = 13;
  constexpr std::uint64_t kDigits = 1U << kBits;
  std::uint64_t found = 0;
  for (unsigned shift = 5 * kBits; shift > 0;) {
    shift -= kBits;
    std::vector<double> counts(kDigits + 1);
    source_.communicator.sum(counts, [&] {
      for_each_loss([&](Index /*row*/, double loss) {
        const std::uint64_t head = std::bit_cast<std::uint64_t>(std::abs(loss)) >> shift;
        if (head / kDigits == found) ++counts[head % kDigits];
      });
    });
    std::uint64_t digit = kDigits - 1;
    for (; digit > 0 && static_cast<Index>(counts[digit]) <= before; --digit)
      before -= static_cast<Index>(counts[digit]);
    found = found * kDigits + digit;
  }
  return std::bit_cast<double>(found);
}

double LossSample::tail_mean(double share) {
  if (std::isnan(mean_)) return mean_;
  const double rows = share * static_cast<double>(draw_.size);
  const double border = loss_of_rank(static_cast<Index>(rows));
  return border + sum(1, [&](double loss, double* sums) { *sums += std::max(loss - border, 0.0); })[0] / rows;
}

}  // namespace cubimax
