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
#include "run/user_task.h"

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
  bool load(Job job) {
    const ScopedTimer timer(summary_.seconds.io);
    RunOptions& options = summary_.options;
    communicator_.agree([&] {
      options = parse_settings(job.settings, job.user);
      if (job.user == nullptr && !options.resume) require_setting(job.settings, "problem");
      if (job.data == nullptr && !options.resume) require_setting(job.settings, "data");
      if (job.needs_output || options.evaluate_every) require_setting(job.settings, "output");
      kernels_ = simd_kernels();
    });
    history_ = std::make_unique<RunHistory>(communicator_, options.output, options.resume, job.overwrite);
    communicator_.agree([&] { job.settings = history_->settings_with(job.settings, job.user); });
    load_data(job);
    communicator_.on_root([&] {
      history_->check_facts(facts_, options);
      summary_.already_finished = history_->is_finished(options.solver.budget);
    });
    communicator_.broadcast(std::span(&summary_.already_finished, 1));
    if (summary_.already_finished) return false;

    train_->prepare_to_solve();
    communicator_.agree(
        [&] { x_ = options.x0.empty() ? train_->start() : checked_start(options.x0, setup_.variables); });
    communicator_.broadcast(span_of(x_));
    check_start();
    history_->restore(train_->envelope());
    summary_.oversubscribed = communicator_.is_oversubscribed();
    if (options.timing) communicator_.measure_waiting();
    return true;
  }

  const RunSummary& summary() const { return summary_; }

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
      if (summary_.outcome.status != Status::failed)
        require_concavity(envelope, {Purpose::final_batch, 0, samples}, "at the result");
    };
    coordinate(communicator_, train_->envelope(), score, on_root, [&] {
      if (metric_) metric_->meet();
    });
    communicator_.broadcast(std::span(&summary_.outcome.status, 1));
  }

  void evaluate() {
    if (!is_evaluated()) return communicator_.on_root([&] { write_result({}); });
    communicator_.broadcast(span_of(x_));
    const Examples examples = scored_task().examples(x_);
    communicator_.on_root([&] { write_result(examples); });
    if (!test_) return;
    const ScopedTimer timer(summary_.seconds.evaluation);
    summary_.test = test_->score(x_, kAllRows);
  }

  /// Keeps what a run had reached when an error ended it, and throws that error.
  void salvage(const AgreedError& error) {
    communicator_.on_root([&] {
      if (!has_outcome_ || !has_folder()) throw Error(error);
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

  RunSummary finish() {
    communicator_.on_root([&] {
      if (has_folder()) write_text(folder().summary(), to_json(summary_));
      if (summary_.outcome.status == Status::interrupted) {
        throw Error(
            ExitStatus::interrupted,
            fmt::format("stopped by a signal after {} iterations, which {} keeps. Go on with --resume.",
                        summary_.outcome.iterations, folder().checkpoint().string()));
      }
      if (summary_.outcome.status != Status::failed) return;
      throw numerical_error("the run diverged after {} iterations: {}. {}Try {}, or scale the features.",
                            summary_.outcome.iterations, summary_.outcome.failure,
                            has_folder() ? folder().result().string() + " keeps the last good x. " : "",
                            remedy(summary_.options.solver));
    });
    return summary_;
  }

 private:
  RunFolder folder() const { return RunFolder(summary_.options.output); }

  bool has_folder() const { return !summary_.options.output.empty(); }
  Task& scored_task() const { return test_ ? *test_ : *train_; }

  bool is_evaluated() const {
    return summary_.outcome.status != Status::interrupted && !summary_.options.timing;
  }

  void load_data(const Job& job) {
    RunOptions& options = summary_.options;
    const OpenData open(communicator_, job);
    options = open.options;
    make_tasks(*open.data, open.train, open.memory);
    const Shard& shard = train_->shard();
    const Index variables = train_->envelope().size();
    communicator_.agree([&] {
      options.solver =
          resolve_settings(job.settings, {shard.sample_shape, train_->rare_share(), variables}, job.user)
              .solver;
    });
    if (has_folder()) facts_ = facts_of(communicator_, *open.data, open.train, shard, *kernels_);
    setup_ = {open.data->split("train"), open.train.classes, open.train.rows, variables, summary_.ranks,
              kernels_->name()};
    if (shard.stream) setup_.plan = &shard.stream->plan();
  }

  void make_tasks(DataSet& data, const Selection& train, Index memory) {
    RunOptions& options = summary_.options;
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
    const Vector& y = summary_.y = train_->envelope().shared_y();
    if (!has_folder()) return;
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
    if (has_folder()) history_->begin(to_ini(summary_.options));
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
    std::optional<TraceWriter> trace;
    if (has_folder()) trace.emplace(folder().trace(), progress.iteration, seconds.io);
    observer.begin(options, setup_);

    RunClock clock(summary_, communicator_, train_->shard().stream.get());
    std::vector<IterationObserver*> observers = {&clock, &observer};
    if (trace) observers.insert(observers.begin(), &*trace);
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
      trace->sync();
      if (evaluations) evaluations->sync();
    });

    summary_.outcome =
        cubimax::minimize(options.solver, envelope, *method, x_, observers, has_folder() ? &keeper : nullptr);
    has_outcome_ = true;
    x_ = summary_.outcome.x;
    clock.count();
    seconds.solve = summary_.outcome.seconds;
    seconds.compute = envelope.work().compute_seconds;
    if (summary_.outcome.error) std::rethrow_exception(summary_.outcome.error);
    if (evaluations && is_evaluated()) evaluations->finish(x_);
  }

  /// A damped solve on such a problem would end at a point that means nothing.
  void require_concavity(Envelope& envelope, const Draw& draw, const char* where) const {
    if (summary_.options.user == nullptr) return;
    const double least = envelope.inner_bounds(draw, kFullEffort).least;
    if (least > 0) return;
    throw input_error(
        "{}: f is not strongly concave in y {}, where H22 has the eigenvalue {:.3g}. Give y a stronger "
        "penalty.",
        summary_.options.user->traits().name, where, 0 - least);
  }

  /// On an envelope of its own, which leaves the solve's y and counts alone. Collective.
  void check_start() {
    if (summary_.options.user == nullptr) return;
    const std::unique_ptr<DistributedEnvelope> scratch = dynamic_cast<UserTask&>(*train_).new_envelope();
    coordinate(communicator_, *scratch, [&](Envelope& envelope) {
      const Draw draw{Purpose::final_batch, 0, std::min(envelope.total_rows(), kFinalSamples / 10)};
      envelope.gradient(x_, draw, {.ascent = {0, 0}});
      require_concavity(envelope, draw, "at the start");
    });
  }

  Communicator& communicator_;
  RunSummary summary_;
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

RunSummary solve(Communicator& communicator, const Job& job, RunObserver& observer) {
  const FlushDenormals flush;
  Run run(communicator);
  if (!run.load(job)) return run.summary();
  try {
    run.minimize(observer);
    run.evaluate();
  } catch (const AgreedError& error) {
    run.salvage(error);
  }
  return run.finish();
}

}  // namespace cubimax
