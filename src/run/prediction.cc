#include "run/prediction.h"

#include <cstring>
#include <fstream>
#include <numeric>

#include "base/text.h"
#include "io/files.h"
#include "models/pass.h"
#include "models/scorer.h"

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

/// The scores of a few rows at a time.
class Predictor {
 public:
  Predictor(const TaskInput& input, const Shard& shard, const StoredResult& stored)
      : shard_(shard),
        x_(to_vector(stored.x)),
        ranking_(input.options.problem == ProblemKind::auc),
        outputs_(ranking_ ? 1 : std::ssize(stored.classes)) {
    if (input.options.has_network())
      network_.emplace(input.network(outputs_, input.split().nonzeros.has_value()));
    const Index weights = network_ ? network_->parameters() : shard.sample_size();
    if (weights + (ranking_ ? 2 : 0) != x_.size() || stored.classes.size() < 2) {
      throw input_error("{}: its result.h5 doesn't fit the model in config.ini. Restore the run's own files.",
                        input.options.output);
    }
    if (!network_) return;
    const Eigen::VectorXf parameters = x_.cast<float>();
    network_->pack(parameters.data(), packed_);
    pass_ = std::make_unique<Pass>(*network_);
  }

  Index width() const { return network_ ? network_->kernels().lanes() : Kernels::kMaxLanes; }

  /// [outputs][rows]
  Matrix scores(std::span<const Index> rows) {
    if (!pass_) return Eigen::Map<const Matrix>(linear_->score(x_, rows).data(), 1, std::ssize(rows));
    pass_->load(shard_, rows);
    pass_->propagate(packed_.data());
    return Eigen::Map<const FloatMatrix>(pass_->logits().data(), outputs_, width())
        .leftCols(std::ssize(rows))
        .cast<double>();
  }

  /// AUC only ranks. Its border is midway between the classes' mean scores, a and b.
  Index class_of(const Vector& scores) const {
    Index best = 0;
    scores.maxCoeff(&best);
    return ranking_ ? static_cast<Index>(scores[0] > x_.tail(2).mean()) : best;
  }

  std::string text_of(double score) const {
    return pass_ ? fmt::format("{}", static_cast<float>(score)) : fmt::format("{}", score);
  }

 private:
  const Shard& shard_;
  Vector x_;
  bool ranking_;
  Index outputs_;
  std::unique_ptr<Scorer> linear_ = linear_scorer(shard_, 1);
  std::optional<Network> network_;
  std::unique_ptr<Pass> pass_;
  Tile packed_;
};

}  // namespace

Index write_predictions(Communicator& alone, OpenResult& run, const std::filesystem::path& output,
                        bool exact_names) {
  constexpr Index kMemory = Index{256} << 20U;
  const Selection unlabelled{run.selection.split, run.selection.rows};
  const TaskInput input{alone,       *run.kernels,
                        run.options, *run.data,
                        unlabelled,  std::min(kMemory, run.options.reading.memory.value_or(kMemory))};
  const Shard shard = input.read();
  Predictor predictor(input, shard, run.stored);

  make_folder(output.parent_path());
  AtomicFile target(output);
  std::ofstream file(target.temporary(), std::ios::binary);
  file << "row,class";
  std::vector<std::string> names;
  for (const std::string& name : run.stored.classes) {
    names.push_back(csv_cell(name, exact_names));
    if (run.options.problem != ProblemKind::auc) file << ',' << csv_cell("score_" + name, true);
  }
  file << (run.options.problem == ProblemKind::auc ? ",score\n" : "\n");
  const auto write_rows = [&](Range range) {
    std::vector<Index> rows(range.size());
    std::iota(rows.begin(), rows.end(), range.begin);
    const Matrix scores = predictor.scores(rows);
    for (Index i = 0; i < range.size(); ++i) {
      file << std::to_string(rows[i]) << ',' << names[predictor.class_of(scores.col(i))];
      for (const double score : scores.col(i)) file << ',' << predictor.text_of(score);
      file << '\n';
    }
  };
  for (Index slice = 0; file && slice < (shard.stream ? shard.stream->plan().slices() : 1); ++slice) {
    if (shard.stream) shard.stream->hold_slice(slice);
    for_each_step(shard.stream ? shard.stream->plan().slice(slice) : shard.rows, predictor.width(),
                  write_rows);
  }
  file.close();
  if (!file) throw write_error(output.string(), std::strerror(errno));
  target.commit();
  return shard.total_rows;
}

}  // namespace cubimax
