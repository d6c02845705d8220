#include "run/solve.h"

#include "base/numbers.h"
#include "base/stopwatch.h"
#include "envelope/coordinator.h"
#include "io/files.h"
#include "io/run_folder.h"
#include "kernels/denormals.h"
#include "methods/shared_metric.h"
#include "run/checkpoint_keeper.h"
#include "run/evaluation_writer.h"
#include "run/memory_share.h"
#include "run/run_clock.h"
#include "run/run_history.h"
#include "run/trace_writer.h"

namespace cubimax {
namespace {

/// The summary's Φ and gradient norm rest on at most this many rows, unless the run converged.
constexpr Index kFinalSamples = 10000;

std::string remedy(const SolverOptions& options) {
  std::string text = options.method == MethodKind::cn ? "a larger --damping" : "a smaller --eta";
  if (options.learning_rate > 0) text = "a smaller --learning-rate";
  if (options.effort.ascent_rate) text += " or a smaller --ascent-rate";
  if (options.effort.inverse_rate) text += " or a smaller --inner-rate";
  if (options.subproblem_rate) text += " or a smaller --subproblem-rate";
  if (options.effort.lipschitz1) text += " or a larger --lipschitz1";
  return text;
}

class Run {
 public:
  explicit Run(Communicator& communicator) : communicator_(communicator) {
    summary_.ranks = communicator.size();
  }

  /// Returns whether there is anything left to do.
  bool load(const std::vector<Setting>& given, bool overwrite) {
    const ScopedTimer timer(summary_.seconds.io);
    RunOptions& options = summary_.options;
    communicator_.agree([&] {
      options = parse_settings(given, true);
      kernels_ = simd_kernels();
    });
    history_ = std::make_unique<RunHistory>(communicator_, options.output, options.resume, overwrite);
    std::vector<Setting> settings;
    communicator_.agree([&] {
      settings = history_->settings_with(given);
      options = parse_settings(settings);
    });
    load_data(settings);
    communicator_.on_root([&] {
      history_->check_facts(facts_, options);
      summary_.already_finished = history_->is_finished(options.solver.budget);
    });
    communicator_.broadcast(std::span(&summary_.already_finished, 1));
    if (summary_.already_finished) return false;

    train_->prepare_to_solve();
    communicator_.agree([&] { x_ = start(); });
    history_->restore(train_->envelope());
    summary_.oversubscribed = communicator_.is_oversubscribed();
    if (options.timing) communicator_.measure_waiting();
    return true;
  }

  const Summary& summary() const { return summary_; }

  void minimize(RunObserver& observer) {
    const Aside score = [&](const Vector& x) {
      return scored_task().score(x, summary_.options.evaluate_samples.value_or(kAllRows));
    };
    communicator_.agree([&] {
      if (summary_.options.solver.metric != MetricKind::kronecker) return;
      metric_ = std::make_shared<SharedMetric>(communicator_, train_->geometry().layers, *kernels_);
    });
    const auto on_root = [&](Envelope& envelope, const Aside& aside) {
      lead(envelope, aside, observer);
      if (!is_evaluated()) return;
      observer.evaluating();
      const ScopedTimer timer(summary_.seconds.evaluation);
      const Index rows = envelope.total_rows();
      const Index samples =
          summary_.outcome.status == Status::converged ? rows : std::min(rows, kFinalSamples);
      summary_.final = envelope.gradient(x_, {Purpose::final_batch, 0, samples}, kFullEffort);
    };
    coordinate(communicator_, train_->envelope(), score, on_root, [&] {
      if (metric_) metric_->meet();
    });
    communicator_.broadcast(std::span(&summary_.outcome.status, 1));
  }

  void evaluate() {
    if (!is_evaluated()) return communicator_.on_root([&] { write_result({}); });
    communicator_.broadcast(std::span(x_.data(), x_.size()));
    const Examples examples = scored_task().examples(x_);
    communicator_.on_root([&] { write_result(examples); });
    if (!test_) return;
    const ScopedTimer timer(summary_.seconds.evaluation);
    summary_.test = test_->score(x_, kAllRows);
  }

  /// Keeps what a run had reached when an error ended it, and throws that error.
  void salvage(const AgreedError& error) {
    communicator_.on_root([&] {
      if (!has_outcome_) throw Error(error);
      summary_.outcome.status = Status::failed;
      summary_.outcome.failure = error.what();
      try {
        write_result({});
        write_text(folder().summary(), to_json(summary_));
      } catch (const Error&) {
        throw Error(error);  // The first cause is the one to tell.
      }
      throw Error(error.status(),
                  fmt::format("{} {} keeps the last good x, after {} iterations.", error.what(),
                              folder().result().string(), summary_.outcome.iterations));
    });
  }

  Summary finish() {
    communicator_.on_root([&] {
      write_text(folder().summary(), to_json(summary_));
      if (summary_.outcome.status == Status::interrupted) {
        throw Error(
            ExitStatus::interrupted,
            fmt::format("stopped by a signal after {} iterations, which {} keeps. Go on with --resume.",
                        summary_.outcome.iterations, folder().checkpoint().string()));
      }
      if (summary_.outcome.status != Status::failed) return;
      throw numerical_error(
          "the run diverged after {} iterations: {}. {} keeps the last good x. Try {}, or scale the "
          "features.",
          summary_.outcome.iterations, summary_.outcome.failure, folder().result().string(),
          remedy(summary_.options.solver));
    });
    return summary_;
  }

 private:
  RunFolder folder() const { return RunFolder(summary_.options.output); }

  Task& scored_task() const { return test_ ? *test_ : *train_; }

  bool is_evaluated() const {
    return summary_.outcome.status != Status::interrupted && !summary_.options.timing;
  }

  void load_data(const std::vector<Setting>& settings) {
    RunOptions& options = summary_.options;
    DataFile data(communicator_, options.data, options.reading);
    data.fix_blocks(options.fixed_blocks());
    Selection train;
    communicator_.agree([&] {
      options = resolve_settings(settings, {data.split("train").sample_shape});
      options.data = std::filesystem::absolute(options.data).string();
      options.output = std::filesystem::absolute(options.output).string();
      if (options.model == Model::cnn) data.move_channels_first();
      train = select_rows(options, data, "train", {});
    });
    train.classes = classes_for(options, data);
    make_tasks(data, train);
    const Shard& shard = train_->shard();
    options.solver = resolve_settings(settings, {shard.sample_shape, train_->rare_share()}).solver;
    facts_ = facts_of(communicator_, data, train, shard, *kernels_);
    setup_ = {data.split("train"),       train.classes,  train.rows,
              train_->envelope().size(), summary_.ranks, kernels_->name()};
    if (shard.stream) setup_.plan = &shard.stream->plan();
  }

  void make_tasks(DataFile& data, const Selection& train) {
    RunOptions& options = summary_.options;
    const Index memory = options.reading.memory ? *options.reading.memory : default_memory(communicator_);
    std::optional<Selection> test;
    if (data.has_split("test") && !options.timing) test = select_rows(options, data, "test", train.classes);
    const Index train_bytes = data.shard_bytes(train);
    const Index for_test = test ? test_share(memory, train_bytes, data.shard_bytes(*test)) : 0;
    summary_.streamed = train_bytes > memory - for_test;
    communicator_.agree([&] {
      if (!summary_.streamed || !options.reproducible) return;
      throw input_error(
          "--reproducible: a rank's rows take {}, so they would be streamed, and streamed batches depend on "
          "the rank count. Give more --memory or more ranks.",
          format_size(round_size_up(train_bytes)));
    });
    if (summary_.streamed) options.reading.memory = memory;  // The batches depend on it.
    train_ = make_task({communicator_, *kernels_, options, data, train, memory - for_test});
    if (test) test_ = make_task({communicator_, *kernels_, options, data, *test, for_test});
  }

  void write_result(const Examples& examples) {
    const ScopedTimer timer(summary_.seconds.io);
    const Vector y = train_->envelope().shared_y();
    folder().write_result({{x_.begin(), x_.end()},
                           {y.begin(), y.end()},
                           setup_.train.sample_shape,
                           setup_.classes,
                           setup_.train.scale,
                           examples},
                          train_->tensors());
  }

  /// Makes the folder this job's, and returns how far earlier jobs have come.
  IterationRecord take_over() {
    Seconds& seconds = summary_.seconds;
    IterationRecord progress;
    if (const State* state = history_->state()) {
      progress = progress_of(*state);
      setup_.resumed_after = progress.iteration;
      const double loading = seconds.io;
      Archive::loading_from (*state)("seconds", seconds);
      seconds.io += loading;
    }
    history_->begin(to_ini(summary_.options));
    summary_.instruction_set = kernels_->name();
    return progress;
  }

  /// Rank 0's part of the solve.
  void lead(Envelope& envelope, const Aside& score, RunObserver& observer) {
    const RunOptions& options = summary_.options;
    Seconds& seconds = summary_.seconds;
    Geometry geometry = train_->geometry();
    geometry.kronecker = metric_;
    const auto method = make_method(options.solver, envelope, geometry, *kernels_);
    const IterationRecord progress = take_over();
    TraceWriter trace(folder().trace(), progress.iteration, seconds.io);
    observer.begin(options, setup_);

    RunClock clock(summary_, communicator_, train_->shard().stream.get());
    std::vector<Observer*> observers = {&trace, &clock, &observer};
    std::optional<EvaluationWriter> evaluations;
    const auto timed_score = [&](const Vector& x) {
      const ScopedTimer timer(seconds.evaluation);
      Scores scores = score(x);
      clock.skip();
      return scores;
    };
    if (options.evaluate_every) {
      observers.push_back(&evaluations.emplace(folder().evaluations(), *options.evaluate_every, timed_score,
                                               progress, seconds.io));
      evaluations->begin(x_);
    }
    CheckpointKeeper keeper(communicator_, summary_, facts_, history_->state(), [&](const Archive& archive) {
      archive("envelope", train_->envelope());
      archive("seconds", seconds);
      trace.sync();
      if (evaluations) evaluations->sync();
    });

    summary_.outcome = cubimax::minimize(options.solver, envelope, *method, x_, observers, &keeper);
    has_outcome_ = true;
    x_ = summary_.outcome.x;
    clock.count();
    seconds.solve = summary_.outcome.seconds;
    seconds.compute = envelope.work().compute_seconds;
    if (summary_.outcome.error) std::rethrow_exception(summary_.outcome.error);
    if (evaluations && is_evaluated()) evaluations->finish(x_);
  }

  Vector start() const {
    const std::vector<double>& given = summary_.options.x0;
    const Index size = train_->envelope().size();
    if (given.empty()) return train_->start();
    if (std::ssize(given) == size) return to_vector(given);
    throw input_error("--x0 has {} entries, and this problem's x has {}. Give that many.", given.size(),
                      size);
  }

  Communicator& communicator_;
  Summary summary_;
  std::unique_ptr<Kernels> kernels_;
  RunSetup setup_;
  std::unique_ptr<Task> train_;
  std::unique_ptr<Task> test_;
  std::unique_ptr<RunHistory> history_;
  std::shared_ptr<SharedMetric> metric_;
  std::string facts_;
  Vector x_;
  bool has_outcome_ = false;  ///< On rank 0
};

}  // namespace

Summary solve(Communicator& communicator, const std::vector<Setting>& settings, bool overwrite,
              RunObserver& observer) {
  const FlushDenormals flush;
  Run run(communicator);
  if (!run.load(settings, overwrite)) return run.summary();
  try {
    run.minimize(observer);
    run.evaluate();
  } catch (const AgreedError& error) {
    run.salvage(error);
  }
  return run.finish();
}

}  // namespace cubimax
