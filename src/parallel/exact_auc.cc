#include "parallel/exact_auc.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "base/random.h"

// Splitters cut the scores' range into *gaps*. In each pass, every rank is sent the scores of one gap, and
// counts the pairs within it. Scores that equal a splitter are only counted, so no number of ties can
// overfill a gap.

namespace cubimax {
namespace {

/// Ascending, distinct, and at most `gaps − 1`.
std::vector<double> choose_splitters(Communicator& communicator, Index rows, Index gaps,
                                     const ScorePass& pass) {
  constexpr double kSamplesPerGap = 32;
  if (gaps == 1) return {};
  std::vector<double> sample;
  communicator.agree([&] {
    const RandomStream coins{0, Purpose::score_sample, communicator.rank()};
    const double chance = kSamplesPerGap * static_cast<double>(gaps) / static_cast<double>(rows);
    Index position = 0;
    pass([&](double score, bool /*positive*/) {
      if (coins.uniform(position++) < chance && !std::isnan(score)) sample.push_back(score);
    });
  });
  sample = communicator.gather(sample);
  std::ranges::sort(sample);
  std::vector<double> splitters;
  for (Index k = 1; k < gaps && !sample.empty(); ++k) {
    const double splitter = sample[scaled_floor(k, std::ssize(sample), 0, gaps)];
    if (splitters.empty() || splitter > splitters.back()) splitters.push_back(splitter);
  }
  return splitters;
}

double count_wins(std::vector<double>& negatives, std::vector<double>& positives) {
  std::ranges::sort(negatives);
  std::ranges::sort(positives);
  double wins = 0;
  std::size_t below = 0;
  std::size_t up_to = 0;
  for (const double score : positives) {
    while (below < negatives.size() && negatives[below] < score) ++below;
    while (up_to < negatives.size() && negatives[up_to] <= score) ++up_to;
    wins += static_cast<double>(below + up_to) / 2;
  }
  return wins;
}

/// Adds the pairs between different gaps and splitters, and the ties at a splitter, to the `wins` within
/// gaps.
double share_of_wins(std::span<const double> cells, double wins) {
  double negatives = 0;
  double positives = 0;
  for (std::size_t cell = 0; cell < cells.size(); cell += 2) {
    wins += cells[cell + 1] * (negatives + (cell % 4 == 2 ? cells[cell] / 2 : 0));
    negatives += cells[cell];
    positives += cells[cell + 1];
  }
  return wins / (positives * negatives);
}

}  // namespace

double exact_auc(Communicator& communicator, Index rows, Index most_held, const ScorePass& pass) {
  const Index ranks = communicator.size();
  const Index passes = (rows - 1) / (ranks * most_held) + 1;
  const std::vector<double> splitters = choose_splitters(communicator, rows, passes * ranks, pass);

  // The negatives and the positives of gap 0, splitter 0, gap 1 and so on. Then the wins and the NaNs.
  const Index cells = 2 * (2 * std::ssize(splitters) + 1);
  std::vector<double> sums(cells + 3);
  double& wins = sums[cells];
  double& undefined = sums[cells + 1];
  for (Index round = 0; round < passes; ++round) {
    std::array<std::vector<std::vector<double>>, 2> sent;
    sent.fill(std::vector<std::vector<double>>(ranks));
    communicator.agree([&] {
      pass([&](double score, bool positive) {
        if (std::isnan(score)) return void(++undefined);
        const Index gap = std::ranges::lower_bound(splitters, score) - splitters.begin();
        const bool tied = gap < std::ssize(splitters) && splitters[gap] == score;
        if (gap % passes != round) return;
        ++sums[4 * gap + (tied ? 2 : 0) + (positive ? 1 : 0)];
        if (!tied) sent[positive ? 1 : 0][gap / passes].push_back(score);
      });
    });
    std::vector<double> negatives = communicator.exchange(std::move(sent[0]));
    std::vector<double> positives = communicator.exchange(std::move(sent[1]));
    wins += count_wins(negatives, positives);
  }
  communicator.sum(sums, [] {});

  return undefined > 0 ? std::nan("") : share_of_wins(std::span(sums).first(cells), wins);
}

}  // namespace cubimax
