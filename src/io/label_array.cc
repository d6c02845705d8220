#include "io/label_array.h"

#include <algorithm>
#include <cmath>

#include "base/text.h"
#include "io/finite.h"
#include "io/limits.h"

namespace cubimax {
namespace {

Classes read_categories(const Hdf5Array& array) {
  array.require_readable();
  if (array.shape().size() != 1 || array.rows() > kMaxClasses) {
    throw input_error("{}: has shape [{}]. Store a list of at most {} classes.", array.where(),
                      join(array.shape(), ", "), kMaxClasses);
  }
  if (array.type_name() == "text" || array.has_long_integers()) return array.read_texts({0, array.rows()});
  std::vector<double> numbers(array.rows());
  array.read({0, array.rows()}, numbers.data());
  Classes names(numbers.size());
  std::ranges::transform(numbers, names.begin(), class_name);
  return names;
}

}  // namespace

bool is_categorical_group(const Hdf5File& file, const std::string& path) {
  return file.contains(path + "/codes") && file.contains(path + "/categories");
}

LabelArray::LabelArray(const Hdf5File& file, const std::string& path)
    : array_(file.array(is_categorical_group(file, path) ? path + "/codes" : path)) {
  if (array_.type_name() == "other") {
    throw input_error("{}: holds neither numbers nor text. Store one of those for each row.", where());
  }
  array_.require_readable();
  const std::vector<Index>& shape = array_.shape();
  const bool matrix = shape.size() == 2 && shape[1] > 1;
  if (matrix && shape[0] == 1) {
    array_.turn();
  } else if (matrix && shape[1] <= kMaxClasses && array_.is_numeric()) {
    width_ = shape[1];
  } else if (shape.empty() || element_count(shape) != rows()) {
    throw input_error("{}: has shape [{}]. Store one label per row, as [N].", where(), join(shape, ", "));
  }
  names_ = is_categorical_group(file, path) ? read_categories(file.array(path + "/categories"))
                                            : array_.text_attribute("classes");
  if (names_ && std::set(names_->begin(), names_->end()).size() != names_->size()) {
    throw input_error("{}: the attribute \"classes\" repeats a name. Name each class once.", where());
  }
}

void LabelArray::inherit_names(const LabelArray& train) {
  if (!names_) names_ = train.names_;
}

double LabelArray::hot_column(Index row, const double* values) const {
  const double* hot = std::find(values, values + width_, 1.0);
  if (hot != values + width_ && std::count(values, values + width_, 0.0) == width_ - 1) {
    return static_cast<double>(hot - values);
  }
  throw input_error("{}: has {} entries that aren't one-hot. Store one label per row, as [N].", place(row),
                    width_);
}

template <class OnLabel>
void LabelArray::for_each_label(Range rows, OnLabel on_label) const {
  const auto as_texts = [&](Range part) {
    Index row = part.begin;
    for (const std::string& text : array_.read_texts(part)) {
      if (trim(text).empty())
        throw input_error("{}: the label is empty. Give it one or drop the row.", place(row));
      on_label(row++, trim(text));
    }
  };
  const auto is_rounded = [](double number) { return std::abs(number) >= 0x1p53; };
  std::vector<double> numbers;
  const Index wanted = array_.is_numeric() ? (Index{1} << 16U) / width_ : Index{1} << 13U;
  const Index chunk = array_.chunk_rows();
  for_each_step(rows, chunk > 16 * wanted ? 16 * wanted : (wanted + chunk - 1) / chunk * chunk,
                [&](Range part) {
                  if (!array_.is_numeric()) return as_texts(part);
                  numbers.resize(part.size() * width_);
                  array_.read(part, numbers.data());
                  require_finite(numbers, part.begin, width_, where());
                  if (width_ == 1 && !names_ && array_.has_long_integers() &&
                      std::ranges::any_of(numbers, is_rounded)) {
                    return as_texts(part);
                  }
                  for (Index i = 0; i < part.size(); ++i) {
                    on_label(part.begin + i,
                             width_ > 1 ? hot_column(part.begin + i, &numbers[i * width_]) : numbers[i]);
                  }
                });
}

void LabelArray::collect(Range rows, ClassCollector& collector) const {
  for_each_label(rows, [&](Index /*row*/, auto label) { collector.add(label); });
}

void LabelArray::use(const Classes& classes) {
  index_ = ClassIndex(classes);
  named_positions_.clear();
  for (const std::string& name : names_.value_or(Classes()))
    named_positions_.push_back(index_.find(name).value_or(-1));
}

std::int32_t LabelArray::position_of(Index row, std::string_view label) const {
  if (const auto position = index_.find(label)) return *position;
  throw unknown_label(place(row), label);
}

std::size_t LabelArray::code_of(Index row, double label) const {
  if (label < 0 || label >= static_cast<double>(names_->size()) || label != std::floor(label)) {
    throw input_error(
        "{}: the label {} is out of range, as the attribute \"classes\" allows 0 to {}. "
        "Correct the label or the attribute.",
        place(row), label, std::ssize(*names_) - 1);
  }
  return static_cast<std::size_t>(label);
}

std::int32_t LabelArray::position_of(Index row, double label) const {
  if (!names_) {
    if (const auto position = index_.find(label)) return *position;
    throw unknown_label(place(row), class_name(label));
  }
  const std::size_t code = code_of(row, label);
  if (named_positions_[code] < 0) throw unknown_label(place(row), (*names_)[code]);
  return named_positions_[code];
}

void LabelArray::read_numbers(Range rows, std::vector<double>& numbers) const {
  const auto from_text = [&](Index row, std::string_view text) {
    if (const double number = to_number<double>(text).value_or(std::nan("")); std::isfinite(number))
      return number;
    throw input_error("{}: the label {} is not a number, which this problem needs. Give other labels.",
                      place(row), excerpt(text));
  };
  numbers.resize(rows.size());
  for_each_label(rows, [&](Index row, auto label) {
    if constexpr (std::is_same_v<decltype(label), double>) {
      numbers[row - rows.begin] = names_ ? from_text(row, (*names_)[code_of(row, label)]) : label;
    } else {
      numbers[row - rows.begin] = from_text(row, label);
    }
  });
}

void LabelArray::read(Range rows, std::vector<std::int32_t>& positions) const {
  positions.resize(rows.size());
  for_each_label(rows, [&](Index row, auto label) { positions[row - rows.begin] = position_of(row, label); });
}

}  // namespace cubimax
