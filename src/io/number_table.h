#pragma once

#include <filesystem>
#include <map>
#include <string>
#include <vector>

namespace cubimax {

/// Columns of equal length, by name.
using NumberTable = std::map<std::string, std::vector<double>>;

/// Reads one of a run's CSV files, which may still be growing: an unfinished last line is left out, and a
/// file that is missing is empty. An empty cell is NaN. Each `required` column must be there, if any is.
NumberTable read_number_table(const std::filesystem::path& path, const std::vector<std::string>& required);

}  // namespace cubimax
