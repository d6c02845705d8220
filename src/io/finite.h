#pragma once

#include <algorithm>
#include <cmath>
#include <string>
#include <vector>

#include "base/error.h"
#include "base/index.h"

namespace cubimax {

/// Refuses the first NaN or infinity in a block of whole rows, by its row and column in `where`.
template <class T>
void require_finite(const std::vector<T>& values, Index first_row, Index row_size, const std::string& where) {
  if constexpr (std::is_floating_point_v<T>) {
    const auto bad = std::ranges::find_if(values, [](T value) { return !std::isfinite(value); });
    if (bad == values.end()) return;
    const Index at = bad - values.begin();
    throw input_error("{}, row {}, column {} (from 0): the value is {}. Replace it or drop the row.", where,
                      first_row + at / row_size, at % row_size, std::isnan(*bad) ? "NaN" : "infinite");
  }
}

}  // namespace cubimax
