#include "run/prediction.h"

#include <cstring>
#include <fstream>
#include <numeric>

#include "base/text.h"
#include "io/files.h"
#include "kernels/denormals.h"

namespace cubimax {
namespace {

bool changes_in_a_spreadsheet(std::string_view name) {
  if (name.empty()) return false;
  const std::string_view digits = name.substr(name.starts_with('+') || name.starts_with('-') ? 1 : 0);
  const std::optional<double> number = to_number<double>(digits);
  if (number && digits.size() <= 11 && std::isdigit(static_cast<unsigned char>(digits.front())) != 0 &&
      class_name(*number) == digits)
    return false;
  return std::string_view("=+-@\t\r0123456789.").find(name.front()) != std::string_view::npos;
}

std::string csv_cell(std::string text, bool exact) {
  if (!exact && changes_in_a_spreadsheet(text)) text.insert(text.begin(), '\'');
  if (text.find_first_of(",;\"\t\r\n") == std::string::npos) return text;
  std::string quoted = "\"";
  for (const char c : text) quoted.append(c == '"' ? 2 : 1, c);
  return quoted + '"';
}

}  // namespace

Prediction::Prediction(const FinishedRun& run) : classes_(run.selection.classes) {
  constexpr Index kMemory = Index{256} << 20U;
  const TaskInput input = run.input();
  const Selection unlabelled{run.selection.split, input.split().rows};
  shard_ = input.data.read(unlabelled, std::min(kMemory, input.memory), run.options.solver.seed);
  predictor_ = run.options.problem->make_predictor(input, shard_, run.x);
}

void Prediction::for_each_row(const std::function<void(Index, Index, const Vector&)>& visit) {
  const FlushDenormals flush;
  const auto visit_rows = [&](Range range) {
    std::vector<Index> rows(range.size());
    std::iota(rows.begin(), rows.end(), range.begin);
    const Matrix scores = predictor_->scores(rows);
    for (Index i = 0; i < range.size(); ++i)
      visit(rows[i], classes_.empty() ? -1 : predictor_->class_of(scores.col(i)), scores.col(i));
  };
  for (Index slice = 0; slice < (shard_.stream ? shard_.stream->plan().slices() : 1); ++slice) {
    if (shard_.stream) shard_.stream->hold_slice(slice);
    for_each_step(shard_.stream ? shard_.stream->plan().slice(slice) : shard_.rows, predictor_->width(),
                  visit_rows);
  }
}

Index Prediction::write_table(const std::filesystem::path& output, bool exact_names) {
  make_folder(output.parent_path());
  AtomicFile target(output);
  std::ofstream file(target.temporary(), std::ios::binary);
  std::vector<std::string> names;
  std::string score_names;
  const bool single = predictor_->is_single_precision();
  for_each_row([&](Index row, Index predicted, const Vector& scores) {
    if (row == 0) {
      for (Index k = 0; !classes_.empty() && k < std::max(std::ssize(classes_), scores.size()); ++k) {
        const std::string name = k < std::ssize(classes_) ? classes_[k] : fmt::format("output{}", k);
        names.push_back(csv_cell(name, exact_names));
        score_names += ',' + csv_cell("score_" + name, true);
      }
      file << (names.empty() ? "row" : "row,class") << (scores.size() == 1 ? ",score" : score_names) << '\n';
    }
    file << std::to_string(row);
    if (!names.empty()) file << ',' << names[predicted];
    for (const double score : scores)
      file << (single ? fmt::format(",{}", static_cast<float>(score)) : fmt::format(",{}", score));
    if (!(file << '\n')) throw write_error(output.string(), std::strerror(errno));
  });
  file.close();
  if (!file) throw write_error(output.string(), std::strerror(errno));
  target.commit();
  return shard_.total_rows;
}

}  // namespace cubimax
