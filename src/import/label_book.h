#pragma once

#include "import/job.h"
#include "io/classes.h"

namespace cubimax {

/// The labels of text files: first all the training set's are added, then they are settled and looked up.
class LabelBook {
 public:
  explicit LabelBook(ImportJob& job) : job_(job), collector_(job.files(0).front().name) {}

  void add(std::string_view label);
  /// Makes one class of spellings that differ only in case, unless they may be the letters of an alphabet.
  void settle();

  const Classes& classes() const { return classes_; }
  /// Refuses a label that training lacks, at the file and line that `place()` names.
  template <class Place>
  std::int32_t position(std::string_view label, Place place) const {
    if (const std::optional<std::int32_t> found = find(label)) return *found;
    throw unknown_label(place(), label);
  }

 private:
  std::optional<std::int32_t> find(std::string_view label) const;

  ImportJob& job_;
  ClassCollector collector_;
  Classes classes_;
  ClassIndex index_{{}};
  ClassIndex folded_index_{{}};  ///< Empty where case matters.
};

}  // namespace cubimax
