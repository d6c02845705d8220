#pragma once

#include <algorithm>

#include "envelope/sampler.h"
#include "linalg/space.h"

namespace cubimax {

/// One rank's part of a batch of samples that own their y. Thinning leaves in it only those that are kept.
struct ValuedBatch : Batch {
  struct Sample {
    double factor = 1;  ///< One over the chance that it had of being kept.
    double start = 0;   ///< f_i before the ascent, if it was thinned.
    double value = 0;   ///< f_i after the ascent.
  };
  std::vector<Sample> samples;  ///< One for each of `rows`.
  Index empty_pairs = 0;

  void keep_values(Range positions, const Numbers& values) {
    for (Index lane = 0; lane < positions.size(); ++lane)
      samples[positions.begin + lane].value = values[lane];
  }

  Numbers factors(Range positions) const {
    Numbers lanes(positions.size());
    for (Index lane = 0; lane < positions.size(); ++lane)
      lanes[lane] = samples[positions.begin + lane].factor;
    return lanes;
  }

  /// Removes the samples whose factor is 0. The others keep their order and their groups.
  void compact() {
    Index next = 0;
    const auto move_kept = [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        if (samples[i].factor == 0) continue;
        rows[next] = rows[i];
        samples[next++] = samples[i];
      }
      return next;
    };
    for (GroupPair& pair : pairs) {
      const GroupPair drawn = pair;
      pair.begin = next;
      pair.middle = move_kept(drawn.begin, drawn.middle);
      pair.end = move_kept(drawn.middle, drawn.end);
    }
    rows.resize(next);
    samples.resize(next);
  }
};

}  // namespace cubimax
