#include "report/run_charts.h"

#include <algorithm>
#include <cmath>
#include <set>

#include "base/text.h"

namespace cubimax {
namespace {

struct Quantity {
  const char* id;
  const char* title;
  const char* label;
  const char* column;
  bool evaluated;
  bool held_out = false;
};

constexpr Quantity kQuantities[] = {
    {"evaluated-phi", "Φ, evaluated on the test set, or on the training set if there is none", "Φ", "phi",
     true},
    {"robust-accuracy", "Robust accuracy", "accuracy under attack", "robust_accuracy", true},
    {"accuracy", "Clean accuracy", "accuracy", "accuracy", true},
    {"auc", "Area under the ROC curve", "AUC", "auc", true},
    {"mean-loss", "Mean loss", "loss", "mean_loss", true},
    {"worst-group-loss", "Mean loss of the worst group", "loss", "worst_group_loss", true},
    {"tail-loss", "Mean loss of the worst tenth of the rows", "loss", "tail_loss", true},
    {"held-out-phi", "Φ on the held-out rows, whose lowest point is the result", "held-out Φ", "phi", false,
     true},
    {"held-out-robust-accuracy", "Robust accuracy on the held-out rows, under a short attack",
     "accuracy under attack", "robust_accuracy", false, true},
    {"held-out-accuracy", "Clean accuracy on the held-out rows", "accuracy", "accuracy", false, true},
    {"held-out-auc", "AUC on the held-out rows", "AUC", "auc", false, true},
    {"phi", "Φ, as each gradient batch estimates it", "Φ", "phi", false},
    {"gradient-norm", "Gradient norm on each batch", "gradient norm", "gradient_norm", false},
    {"eta", "η, or the step size", "η", "eta", false},
    {"gradient-batch", "Gradient batch", "samples", "gradient_batch", false},
    {"hessian-batch", "Hessian batch", "samples", "hessian_batch", false},
};

/// A run without evaluations along the way has one, in its summary.
NumberTable final_evaluation(const RunRecord& run, const std::string& column) {
  if (!run.figures.contains("test/" + column)) return {};
  return {{column, {run.figure("test/" + column)}},
          {"iteration", {run.figure("iterations")}},
          {"seconds", {run.figure("seconds/solve")}},
          {"gradient_samples", {run.figure("gradient_samples")}},
          {"hvp_samples", {run.figure("hvp_samples")}}};
}

void add_series(const NumberTable& table, const std::string& column, const std::string& name,
                std::size_t style, Chart& chart) {
  if (!table.contains(column)) return;
  std::vector<double> calls = table.at("gradient_samples");
  std::ranges::transform(calls, table.at("hvp_samples"), calls.begin(), std::plus<>());
  Series series{name, style, table.at(column), {table.at("iteration"), calls, table.at("seconds")}};
  // An iteration that takes no step has no η and no Hessian batch.
  if (column == "eta" || column == "hessian_batch") std::ranges::replace(series.values, 0.0, std::nan(""));
  if (std::ranges::none_of(series.values, [](double value) { return std::isfinite(value); })) return;
  chart.series.push_back(std::move(series));
}

Chart chart_of(const Quantity& quantity, const std::vector<RunRecord>& runs) {
  Chart chart{quantity.id, quantity.title, quantity.label, {"iterations", "oracle calls", "seconds"}};
  for (std::size_t i = 0; i < runs.size(); ++i) {
    const RunRecord& run = runs[i];
    if (quantity.held_out) {
      add_series(run.validation, quantity.column, run.name, i, chart);
    } else if (quantity.evaluated && run.evaluations.empty()) {
      add_series(final_evaluation(run, quantity.column), quantity.column, run.name, i, chart);
    } else {
      add_series(quantity.evaluated ? run.evaluations : run.trace, quantity.column, run.name, i, chart);
    }
  }
  return chart;
}

/// Dots show what each run got for its work. That takes two runs that have done some, with different results.
bool dots_compare_runs(const Chart& chart) {
  std::set<double> results;
  for (const Series& series : chart.series) {
    const double iterations = series.positions.front().back();
    if (iterations > 0 && std::isfinite(series.values.back())) results.insert(series.values.back());
  }
  return results.size() > 1;
}

/// A Φ below 0 can't have a logarithmic axis, but its distance from the best result can.
void add_gap_chart(const std::vector<RunRecord>& runs, std::vector<Chart>& charts) {
  double best = 0;
  for (const RunRecord& run : runs) best = std::fmin(best, run.figure("phi"));
  const auto source = std::ranges::find_if(charts, [&](const Chart& chart) {
    return chart.value_label == "Φ" && chart.series.size() == runs.size();
  });
  if (best == 0 || source == charts.end()) return;
  Chart gap = *source;
  gap.id = "gap";
  gap.title = fmt::format("Distance of Φ from the best final value, {:.9g}", best);
  gap.value_label = "|Φ − best|";
  for (Series& series : gap.series) {
    for (double& value : series.values) value = std::abs(value - best);
  }
  charts.insert(source + 1, gap);
}

}  // namespace

std::vector<Chart> charts_of(const std::vector<RunRecord>& runs) {
  std::vector<Chart> charts;
  std::vector<Chart> dots;
  for (const Quantity& quantity : kQuantities) {
    Chart chart = chart_of(quantity, runs);
    if (has_curve(chart)) {
      charts.push_back(std::move(chart));
    } else if (quantity.evaluated && dots_compare_runs(chart)) {
      dots.push_back(std::move(chart));
    }
  }
  add_gap_chart(runs, charts);
  charts.insert(charts.end(), dots.begin(), dots.end());
  return charts;
}

std::vector<Chart> radius_charts(const std::vector<RunRecord>& runs) {
  std::vector<Chart> charts = {
      {"penalty",
       "Bound on the mean loss in a Wasserstein ball, if each ascent found its maximum",
       "loss",
       {"root mean square distance"}},
      {"linf", "Robust accuracy in an L∞ ball", "accuracy under attack", {"radius"}},
      {"l2", "Robust accuracy in an L2 ball", "accuracy under attack", {"radius"}}};
  for (Chart& chart : charts) {
    const char* column = chart.id == "penalty" ? "wasserstein_bound" : "robust_accuracy";
    for (std::size_t i = 0; i < runs.size(); ++i) {
      const NumberTable& table = runs[i].radii.at(chart.id);
      if (!table.contains(column) || table.at(column).empty()) continue;
      chart.series.push_back({runs[i].name,
                              i,
                              table.at(column),
                              {table.at("radius")},
                              std::vector<bool>(table.at(column).size())});
    }
    chart.id = "radii-" + chart.id;
    chart.from_zero = true;
  }
  std::erase_if(charts, [](const Chart& chart) { return chart.series.empty(); });
  return charts;
}

}  // namespace cubimax
