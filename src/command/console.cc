#include "command/console.h"

#include <algorithm>
#include <utility>

#include "base/text.h"
#include "command/describe.h"

namespace cubimax {
namespace {

std::string batches(const IterationRecord& record) {
  if (record.hessian_batch == 0) return fmt::format("{}", record.gradient_batch);
  return fmt::format("{}/{}", record.gradient_batch, record.hessian_batch);
}

/// Of the last check. In `brief` it is only Φ.
std::string held_out_figures(const HeldOut* held_out, bool brief) {
  if (held_out == nullptr || held_out->last.empty()) return "";
  std::string text = fmt::format("held-out {}{:.4g}", brief ? "" : "phi ", held_out->last.at("phi"));
  for (const char* name : {"accuracy", "robust_accuracy", "auc"}) {
    if (!brief && held_out->last.contains(name))
      text += fmt::format(" {} {:.4f}", name, held_out->last.at(name));
  }
  return text + (brief ? " " : "  ");
}

void describe_stream(const BlockPlan& plan, Index memory) {
  fmt::print(
      "The rows exceed --memory {}, and are streamed: each rank holds {} blocks of {} rows at a time.\n",
      format_size(memory), plan.strata(), plan.block_rows());
  if (!plan.splits_chunks()) return;
  fmt::print(
      "The file's chunks span more rows than that, and are read more than once. Smaller chunks or a "
      "larger --memory would be faster.\n");
}

}  // namespace

Console::~Console() {
  if (bar_open_) std::fputc('\n', stdout);
}

void Console::begin(const RunOptions& options, const RunSetup& setup) {
  const Budget& budget = options.solver.budget;
  has_deadline_ = !options.solver.problem.convex_quadratic || budget.seconds || budget.epochs ||
                  budget.iterations != default_budget({}).iterations;
  const SplitInfo& train = setup.train;
  fmt::print("Solving {} by {}: {} {}rows of {}, {} variables, {}, {}\n", option_text(options, "problem"),
             option_text(options, "method"), setup.rows, train.nonzeros ? "sparse " : "",
             join(train.sample_shape, "x"), setup.variables, ranks_and_threads(setup.ranks, setup.threads),
             setup.instruction_set);
  held_out_ = setup.held_out;
  if (held_out_ != nullptr)
    fmt::print("Another {} held out for validation.\n",
               held_out_->rows == 1 ? "row is" : fmt::format("{} rows are", held_out_->rows));
  if (setup.resumed_after) fmt::print("Resuming after iteration {}.\n", *setup.resumed_after);
  if (options.reproducible && options.reproducible_blocks % (Index{setup.ranks} * setup.threads) != 0) {
    fmt::print("The ranks' shares of the {} --reproducible-blocks are uneven, so some will wait.\n",
               options.reproducible_blocks);
  }
  if (!train.origin().empty()) fmt::print("The features are {}.\n", train.origin());
  if (!setup.note.empty()) fmt::print("{}\n", setup.note);
  for (const std::string& note : options.notes) fmt::print("{}\n", note);
  if (setup.plan != nullptr) describe_stream(*setup.plan, options.reading.memory.value_or(0));
  if (train.scale_assumed) fmt::print("{}\n", kScaleAssumed);
  std::fflush(stdout);
}

void Console::notify(const IterationRecord& record, const Vector& /*x*/) {
  last_ = record;
  meter_.clear();
  if (record.seconds >= next_seconds_) show();
}

void Console::show() {
  shown_iteration_ = last_.iteration;
  const std::string left = has_deadline_ ? time_left(last_.seconds, last_.spent) + " left" : "";
  if (style_ == ProgressStyle::bar) {
    draw_bar(last_.spent,
             fmt::format("Φ {:<9.4g} |g| {:<8.2g} batch {:<8} {}{}", last_.phi, last_.gradient_norm,
                         batches(last_), held_out_figures(held_out_, true), left));
    bar_open_ = true;
    next_seconds_ = last_.seconds + 0.1;
  } else if (style_ == ProgressStyle::lines) {
    fmt::print("iteration {:<7} {:7.1f} s  phi {:<12.6g} gradient {:<9.3g} batch {:<9} {}{}\n",
               last_.iteration, last_.seconds, last_.phi, last_.gradient_norm, batches(last_),
               held_out_figures(held_out_, false), left);
    next_seconds_ = last_.seconds + std::clamp(last_.seconds / 10, 2.0, 60.0);
  }
  std::fflush(stdout);
}

void Console::evaluating() {
  meter_.clear();
  if (shown_iteration_ != last_.iteration) show();
  if (std::exchange(bar_open_, false)) fmt::print("\n");
  if (style_ != ProgressStyle::none)
    fmt::print("Evaluating the result (--final-samples makes this shorter)\n");
  std::fflush(stdout);
}

}  // namespace cubimax
