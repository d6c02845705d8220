#pragma once

#include "base/text.h"
#include "import/array_writer.h"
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

  /// What is stored: the position of its class, or its own value. Refuses a label that has none, at the file
  /// and line that `place()` names.
  template <class Place>
  double stored(std::string_view label, Place place) const {
    if (const std::optional<double> found = find(label)) return *found;
    if (!job_.options().numeric_labels) throw unknown_label(place(), label);
    throw input_error("{}: the label {} is not a finite number. Correct it, or drop --numeric-labels.",
                      place(), excerpt(label));
  }
  ArrayWriter<double> writer(const std::string& split, Index rows) const;

 private:
  std::optional<double> find(std::string_view label) const;

  ImportJob& job_;
  ClassCollector collector_;
  Classes classes_;
  ClassIndex index_{{}};
  ClassIndex folded_index_{{}};  ///< Empty where case matters.
};

}  // namespace cubimax
