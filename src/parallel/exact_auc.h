#pragma once

#include <functional>

#include "parallel/communicator.h"

namespace cubimax {

/// Calls its argument with the score and the class of each of this rank's rows, the same at every call.
using ScorePass = std::function<void(const std::function<void(double score, bool positive)>&)>;

/// The share of all pairs of a positive and a negative row, on any ranks, in which the positive has the
/// higher score; a tie counts half. It is NaN if there is no pair, or a score is. `rows` counts all ranks'
/// rows.
///
/// A rank holds about `most_held` scores at a time, and more rows take more passes. Collective.
double exact_auc(Communicator& communicator, Index rows, Index most_held, const ScorePass& pass);

}  // namespace cubimax
