#pragma once

#include <cmath>
#include <string_view>

namespace cubimax {

/// A cell's number under each decimal mark; NaN where it is none. "1,234" has two, and "1,5" only one.
struct CellNumber {
  double with_point = std::nan("");
  double with_comma = std::nan("");

  bool exists() const { return !std::isnan(with_point) || !std::isnan(with_comma); }
  double with(char mark) const { return mark == ',' ? with_comma : with_point; }
};

/// Takes a sign, digits in groups of three, an exponent with e or Fortran's d, true and false. A value
/// beyond float64's range is infinite, and one too small for it is 0.
CellNumber read_number(std::string_view cell);

/// Whether a cell is empty, or says that it has no value, as "NA", "?" and "#DIV/0!" do.
bool is_missing_text(std::string_view cell);
/// Among numbers, "none" and a lone dash or point say so too.
bool is_missing_number(std::string_view cell);

inline bool fits_float32(double value) {
  return std::abs(value) < 1e38 && static_cast<double>(static_cast<float>(value)) == value;
}

}  // namespace cubimax
