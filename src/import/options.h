#pragma once

#include <optional>
#include <string>
#include <vector>

#include "io/limits.h"

namespace cubimax {

enum class ImportFormat { idx, libsvm, csv };
enum class MissingCells { error, mean, zero, drop };
enum class TextColumns { error, drop, one_hot };

/// What is unset or empty is decided from the files.
struct ImportOptions {
  std::optional<ImportFormat> format;
  double max_expansion = kMaxExpansion;
  std::string encoding;
  bool keep_case = false;
  bool numeric_labels = false;

  // CSV. A column is a name, or a position from 1, or from −1 at the end.
  std::string label;
  bool unlabelled = false;
  std::optional<char> separator;  ///< A space stands for any run of blanks.
  std::optional<char> decimal;
  std::optional<bool> header;
  MissingCells missing = MissingCells::error;
  TextColumns text = TextColumns::error;
  std::vector<std::string> drop;
  std::vector<std::string> one_hot;

  // LIBSVM
  std::optional<Index> index_base;
  std::optional<Index> columns;
};

}  // namespace cubimax
