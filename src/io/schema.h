#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "base/index.h"

namespace cubimax {

enum class MissingCells { error, mean, zero, drop };

/// A column of a table, and what became of it.
struct TableField {
  enum class Use { number, category, label, dropped };

  std::string name;  ///< Empty without a header.
  Use use = Use::number;
  std::vector<std::string> categories;  ///< Each is a feature.
  std::optional<double> mean;           ///< Over the training rows

  Index features() const {
    return use == Use::number ? 1 : use == Use::category ? std::ssize(categories) : 0;
  }
  bool is_input() const { return use == Use::number || use == Use::category; }
  bool operator==(const TableField&) const = default;
};

/// How the features came from a table or a LIBSVM file, as far as that is known.
struct Recipe {
  std::vector<TableField> fields;
  MissingCells missing = MissingCells::error;
  bool keep_case = false;
  char separator = 0;
  char decimal = 0;      ///< 0 if nothing proved it.
  std::string encoding;  ///< Of text that wasn't UTF-8
  std::vector<std::string> same_class;
  std::optional<Index> index_base;
  bool base_is_guessed = false;

  bool has_names() const;
  /// "age", or "column 3" if it has no name.
  std::string title(std::size_t field) const;
  /// One for each feature, such as "age" and "site=b".
  std::vector<std::string> feature_names() const;
  /// What such names tell of the fields.
  static Recipe of_feature_names(const std::vector<std::string>& names);
  bool operator==(const Recipe&) const = default;
};

/// The order of a dense array's axes.
struct Axes {
  bool turned = false;  ///< The last axis counts the rows.
  bool matlab = false;  ///< The array is marked as MATLAB's, whose axes a file lists backwards.
  bool operator==(const Axes&) const = default;
};

/// The sizes of the values that aren't 0, times `scale`, in one column or in all.
struct Magnitudes {
  Index count = 0;
  Index negatives = 0;
  double least = 0;
  double typical = 0;  ///< Their geometric mean
  double largest = 0;
};

/// What a run knows of its training data, and holds new data to.
struct Schema {
  std::vector<Index> sample_shape;
  std::vector<std::string> classes;
  double scale = 1;

  // A run of the first release knows none of these.
  std::string type;
  std::vector<Index> stored_shape;  ///< Before any channels were moved
  Axes axes;
  bool numeric_labels = false;
  Recipe recipe;
  std::vector<Magnitudes> magnitudes;
  std::map<std::string, std::uint32_t> checksums;  ///< Of each split's rows

  bool is_complete() const { return !type.empty(); }
  const std::vector<Index>& shape_in_files() const { return is_complete() ? stored_shape : sample_shape; }
};

// As JSON on one line. The readers refuse damaged text, and name it as `where`.
std::string to_text(const Recipe& recipe);
std::string to_text(const Schema& schema);
Recipe recipe_from(const std::string& text, const std::string& where);
Schema schema_from(const std::string& text, const std::string& where);
/// The same, where it need not be complete.
Schema any_schema_from(const std::string& text, const std::string& where);

constexpr Index kNameIsMissing = -1;
constexpr Index kNameIsAmbiguous = -2;

/// The position of each wanted name among the given ones. Letter case counts only where it tells names apart,
/// and names that repeat equally often are paired in order.
std::vector<Index> match_names(const std::vector<std::string>& wanted, const std::vector<std::string>& given);

}  // namespace cubimax
