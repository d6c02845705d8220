#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <span>
#include <string>
#include <vector>

#include "config/run_options.h"
#include "io/memory_data.h"
#include "run/finished_run.h"

// Between Python's values and cubimax's. All of it needs the interpreter's lock. The package has checked the
// types, and _core.pyi names them.

namespace cubimax::python {

namespace nb = nanobind;

/// Bytes that aren't UTF-8, as in some paths, survive the way there and back.
std::string text_of(nb::handle text);
nb::str python_text(std::string_view text);
nb::list python_texts(const std::vector<std::string>& texts);
std::string bytes_of(nb::handle bytes);
nb::bytes python_bytes(std::string_view bytes);

/// It holds while the array lives.
template <class T>
std::span<const T> view_of(nb::handle array) {
  if (array.is_none()) return {};
  const auto own = nb::cast<nb::ndarray<const T, nb::c_contig, nb::device::cpu>>(array, false);
  return {own.data(), own.size()};
}

/// A new NumPy array, and its memory for the caller to fill.
struct NewArray {
  explicit NewArray(std::size_t size);
  /// A copy.
  explicit NewArray(std::span<const double> given);

  std::span<double> values;
  nb::object array;
};

std::vector<Setting> settings_of(nb::handle pairs);
/// It points into the arrays of `source`.
LentData lent_data_of(nb::handle source);

/// From a run's Record, and to the fields of one.
Trained trained_of(nb::handle record);
nb::dict record_of(const StoredResult& stored, const std::string& config, const OnnxModel* model);

}  // namespace cubimax::python
