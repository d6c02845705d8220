#include "import/label_book.h"

#include "base/text.h"
#include "import/cell.h"

namespace cubimax {
namespace {

/// A number with a decimal comma or a typeset minus is spelled plainly. Any other label stays as it is.
std::string plain_label(std::string_view label) {
  if (label.find(',') == std::string_view::npos && !label.starts_with("−")) return std::string(label);
  const CellNumber number = read_number(label);
  return number.exists() ? class_name(std::isnan(number.with_comma) ? number.with_point : number.with_comma)
                         : std::string(label);
}

}  // namespace

void LabelBook::add(std::string_view label) {
  if (!job_.options().numeric_labels) collector_.add(plain_label(label));
}

ArrayWriter<double> LabelBook::writer(const std::string& split, Index rows) const {
  const bool numbers = job_.options().numeric_labels;
  ArrayWriter<double> writer(job_.output(), split + "/labels", {rows},
                             numbers ? ElementType::float64 : ElementType::int32);
  numbers ? writer.array().set_attribute("numbers", 1) : writer.array().set_attribute("classes", classes_);
  return writer;
}

void LabelBook::settle() {
  classes_ = collector_.sorted();
  ClassCollector folded(job_.files(0).front().name);
  for (const std::string& name : classes_) folded.add(lower_case(name));
  const Classes merged = folded.sorted();
  const bool letters =
      merged.size() != 2 && std::ranges::all_of(merged, [](auto& name) { return name.size() == 1; });
  if (!job_.options().keep_case && !letters) {
    if (merged.size() < classes_.size()) {
      job_.note("Labels that differ only in letter case are one class. --keep-case parts them.");
      classes_ = merged;
    }
    Classes lower(classes_.size());
    std::ranges::transform(classes_, lower.begin(), lower_case);
    folded_index_ = ClassIndex(lower);
  }
  index_ = ClassIndex(classes_);
}

std::optional<double> LabelBook::find(std::string_view label) const {
  const std::string plain = plain_label(label);
  if (job_.options().numeric_labels) {
    const double value = read_number(plain).with_point;
    return std::isfinite(value) ? std::optional(value) : std::nullopt;
  }
  const std::optional<std::int32_t> found = index_.find(plain);
  return found ? found : folded_index_.find(lower_case(plain));
}

}  // namespace cubimax
