#include "run/solve.h"

#include "base/stopwatch.h"
#include "envelope/coordinator.h"
#include "io/files.h"
#include "io/run_folder.h"
#include "kernels/denormals.h"
#include "run/evaluation_writer.h"
#include "run/memory_share.h"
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

  void load(const std::vector<Setting>& settings, bool overwrite) {
    const ScopedTimer timer(summary_.seconds.io);
    RunOptions& options = summary_.options;
    communicator_.agree([&] {
      options = parse_settings(settings);
      kernels_ = simd_kernels();
      if (communicator_.is_root()) folder().check_free(overwrite);
    });
    DataFile data(communicator_, options.data, options.reading);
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
    options.solver =
        resolve_settings(settings, {data.split("train").sample_shape, train_->rare_share()}).solver;
    train_->prepare_to_solve();
    communicator_.agree([&] { x_ = start(); });
    setup_ = {data.split("train"), train.classes, train.rows, x_.size(), summary_.ranks, kernels_->name()};
    if (train_->shard().stream) setup_.plan = &train_->shard().stream->plan();
  }

  void minimize(RunObserver& observer) {
    const Aside score = [&](const Vector& x) {
      return scored_task().score(x, summary_.options.evaluate_samples.value_or(kAllRows));
    };
    coordinate(communicator_, train_->envelope(), score, [&](Envelope& envelope, const Aside& aside) {
      lead(envelope, aside, observer);
      observer.evaluating();
      const ScopedTimer timer(summary_.seconds.evaluation);
      const Index rows = envelope.total_rows();
      const Index samples =
          summary_.outcome.status == Status::converged ? rows : std::min(rows, kFinalSamples);
      summary_.final = envelope.gradient(x_, {Purpose::final_batch, 0, samples}, kFullEffort);
    });
  }

  void evaluate() {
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
      if (!begun_) throw Error(error);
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

  void make_tasks(DataFile& data, const Selection& train) {
    RunOptions& options = summary_.options;
    const Index memory = options.reading.memory ? *options.reading.memory : default_memory(communicator_);
    std::optional<Selection> test;
    if (data.has_split("test")) test = select_rows(options, data, "test", train.classes);
    const Index train_bytes = data.shard_bytes(train);
    const Index for_test = test ? test_share(memory, train_bytes, data.shard_bytes(*test)) : 0;
    summary_.streamed = train_bytes > memory - for_test;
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

  double seconds_stalled() const {
    return train_->shard().stream ? train_->shard().stream->seconds_waited() : 0;
  }

  /// Rank 0's part of the solve.
  void lead(Envelope& envelope, const Aside& score, RunObserver& observer) {
    const RunOptions& options = summary_.options;
    const auto method = make_method(options.solver, envelope, train_->geometry(), *kernels_);
    folder().begin(to_ini(options));
    begun_ = true;
    TraceWriter trace(folder().trace());
    summary_.instruction_set = kernels_->name();
    observer.begin(options, setup_);

    Seconds& seconds = summary_.seconds;
    double waited_outside = communicator_.seconds();
    double stalled_outside = seconds_stalled();
    std::vector<Observer*> observers = {&trace, &observer};
    std::optional<EvaluationWriter> evaluations;
    const auto timed_score = [&](const Vector& x) {
      const ScopedTimer timer(seconds.evaluation);
      waited_outside -= communicator_.seconds();
      stalled_outside -= seconds_stalled();
      Scores scores = score(x);
      stalled_outside += seconds_stalled();
      waited_outside += communicator_.seconds();
      return scores;
    };
    if (options.evaluate_every) {
      observers.push_back(
          &evaluations.emplace(folder().evaluations(), *options.evaluate_every, timed_score, x_));
    }

    summary_.outcome = cubimax::minimize(options.solver, envelope, *method, x_, observers);
    x_ = summary_.outcome.x;
    seconds.solve = summary_.outcome.seconds;
    seconds.compute = envelope.work().compute_seconds;
    seconds.communication = communicator_.seconds() - waited_outside;
    seconds.stalled = seconds_stalled() - stalled_outside;
    seconds.io += trace.seconds();
    if (summary_.outcome.error) std::rethrow_exception(summary_.outcome.error);
    if (evaluations) evaluations->finish(x_);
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
  Vector x_;
  bool begun_ = false;  ///< On rank 0, whether the folder is this run's.
};

}  // namespace

Summary solve(Communicator& communicator, const std::vector<Setting>& settings, bool overwrite,
              RunObserver& observer) {
  const FlushDenormals flush;
  Run run(communicator);
  run.load(settings, overwrite);
  try {
    run.minimize(observer);
    run.evaluate();
  } catch (const AgreedError& error) {
    run.salvage(error);
  }
  return run.finish();
}

}  // namespace cubimax
