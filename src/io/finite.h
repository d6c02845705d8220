#pragma once

#include <algorithm>
#include <cmath>
#include <string>
#include <vector>

#include "base/error.h"
#include "base/index.h"

namespace cubimax {

/// Refuses the first NaN or infinity in `where`. `cell_of(position)` gives its row and column as a pair.
template <class Values, class CellOf>
void require_finite(const Values& values, const std::string& where, CellOf cell_of) {
  using T = typename Values::value_type;
  if constexpr (std::is_floating_point_v<T>) {
    // Only a finite value times 0 is 0, and this sum is far quicker than a search.
    T probe = 0;
#pragma omp simd reduction(+ : probe)
    for (std::size_t i = 0; i < values.size(); ++i) probe += values[i] * 0;
    if (probe == 0) return;
    const auto bad = std::ranges::find_if(values, [](T value) { return !std::isfinite(value); });
    const auto [row, column] = cell_of(bad - values.begin());
    throw input_error("{}, row {}, column {} (from 0): the value is {}. Replace it or drop the row.", where,
                      row, column, std::isnan(*bad) ? "NaN" : "infinite");
  }
}

/// The same for a block of whole rows.
template <class Values>
void require_finite(const Values& values, Index first_row, Index row_size, const std::string& where) {
  require_finite(values, where,
                 [&](Index at) { return std::pair(first_row + at / row_size, at % row_size); });
}

}  // namespace cubimax
