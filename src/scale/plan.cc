#include "scale/plan.h"

#include <cmath>
#include "config/model_file.h"

#include "problems/task.h"

namespace cubimax {
namespace {

constexpr Index kTimedIterations = 20;

void refuse_unfit(const Setting& setting) {
  if (setting.name == "output" || setting.name == "resume" || setting.name == "timing") {
    if (!setting.place.empty()) return;
    throw input_error("--{}: `scale` sets it for each of its runs. Drop it after the --.", setting.name);
  }
  if (setting.name == "max-seconds" ||
      (setting.name == "batch-rule" && setting.place.empty() && setting.shown() != "fixed")) {
    throw input_error(
        "--{} {}: a study compares equal work, and this would vary it. Drop it, and give --max-iterations "
        "and --batch.",
        setting.name, setting.shown());
  }
}

}  // namespace

StudyPlan::StudyPlan(Scaling scaling, std::vector<Setting> settings, const Catalog& catalog, Index warm_up)
    : scaling_(scaling) {
  std::ranges::for_each(settings, refuse_unfit);
  settings.insert(
      settings.end(),
      {{"batch-rule", "fixed"}, {"output", "run"}, {"resume", "false"}, {"timing", std::to_string(warm_up)}});
  require_setting(catalog, settings, "problem");
  require_setting(catalog, settings, "data");
  read_model_file(settings);
  const RunOptions given = parse_settings(catalog, settings);
  // Thinning does less work the better the model has become, which differs between the points.
  if (given.solver.problem.has_importance) settings.insert(settings.begin(), {"thinning", "0"});

  Communicator alone = Communicator::self();
  const DataFile data(alone, given.data, given.reading);
  options_ = resolve_settings(catalog, settings, data.split("train").sample_shape);
  options_.data = std::filesystem::absolute(options_.data).string();
  rows_ = data.split("train").rows;

  const Budget& budget = given.solver.budget;
  Index iterations = budget.iterations.value_or(kTimedIterations);
  if (budget.epochs && !budget.iterations) {
    const Index rows = select_rows(options_, data, "train", {}).rows;
    const double batches =
        static_cast<double>(rows) / static_cast<double>(std::min(rows, options_.solver.batch));
    iterations = static_cast<Index>(std::min(std::ceil(*budget.epochs * batches), 1e15));
  }
  if (iterations == 0)
    throw input_error("--max-iterations: is 0, which leaves nothing to time. Give at least 1.");
  options_.solver.budget = {.iterations = warm_up + std::min(iterations, kAllRows - warm_up)};
}

Index StudyPlan::rows_at(Index ranks) const {
  const Index factor = scaling_ == Scaling::weak ? ranks : 1;
  if (!options_.train_samples) return rows_;
  if (*options_.train_samples <= rows_ / factor) return *options_.train_samples * factor;
  throw input_error(
      "--train-samples {}: {} has only {} rows, too few at {} ranks. Give fewer, or a larger set.",
      *options_.train_samples, options_.data, rows_, ranks);
}

RunOptions StudyPlan::options_at(Index ranks) const {
  RunOptions options = options_;
  const Index rows = rows_at(ranks);
  if (options.train_samples) options.train_samples = rows;
  if (scaling_ == Scaling::strong) return options;
  for (Index* batch : {&options.solver.batch, &options.solver.hessian_batch}) {
    if (*batch == kAllRows && options.train_samples) continue;
    if (*batch > rows / ranks) {
      throw input_error(
          "{}: has {} rows in use, too few for a batch of {} on each of {} ranks. Give a smaller --batch and "
          "--hessian-batch, "
          "a larger set, or --train-samples for each rank.",
          options.data, rows, *batch == kAllRows ? "all" : std::to_string(*batch), ranks);
    }
    *batch *= ranks;
  }
  return options;
}

}  // namespace cubimax
