#include "run/solve.h"

#include "base/numbers.h"
#include "base/stopwatch.h"
#include "config/model_file.h"
#include "envelope/coordinator.h"
#include "io/files.h"
#include "io/survey.h"
#include "kernels/denormals.h"
#include "methods/iteration_cost.h"
#include "methods/shared_metric.h"
#include "onnx/model.h"
#include "problems/modelled.h"
#include "run/checkpoint_keeper.h"
#include "run/concavity_check.h"
#include "run/evaluation_writer.h"
#include "run/memory_share.h"
#include "run/run_clock.h"
#include "run/run_history.h"
#include "run/target.h"
#include "run/threads.h"
#include "run/trace_writer.h"

namespace cubimax {
namespace {

/// By default the summary's Φ and gradient norm rest on at most this many rows, unless the run converged.
constexpr Index kFinalSamples = 10000;

/// The kinds of an Aside.
constexpr int kOnTestRows = 0;
constexpr int kOnHeldOutRows = 1;
constexpr int kTargetPhi = 2;
constexpr int kTargetEstimate = 3;

Index target_samples(const RunOptions& options) {
  const Index last = options.final_samples.value_or(0);
  return options.evaluate_samples.value_or(last > 0 ? last : kAllRows);
}

std::string remedy(const RunSummary& summary) {
  const SolverOptions& options = summary.options.solver;
  std::string text = options.method == MethodKind::cn ? "a larger --damping" : "a smaller --eta";
  if (options.learning_rate > 0) text = "a smaller --learning-rate";
  if (options.effort.ascent_rate) text += " or a smaller --ascent-rate";
  if (options.effort.inverse_rate) text += " or a smaller --inner-rate";
  if (options.subproblem_rate) text += " or a smaller --subproblem-rate";
  if (options.effort.lipschitz1) text += " or a larger --lipschitz1";
  if (options.problem.y_per_sample) text += " or a stronger penalty on y";
  return text;
}

class Run {
 public:
  Run(Communicator& communicator, RunObserver& observer) : communicator_(communicator), observer_(observer) {
    summary_.ranks = communicator.processes();
    summary_.threads = communicator.threads();
  }

  /// Returns whether there is anything left to do.
  bool load(Job job) {
    const ScopedTimer timer(summary_.seconds.io);
    RunOptions& options = summary_.options;
    communicator_.agree([&] {
      options = parse_settings(job.catalog, job.settings);
      if (!options.resume) require_setting(job.catalog, job.settings, "problem");
      if (job.data == nullptr && !options.resume) require_setting(job.catalog, job.settings, "data");
      if (job.needs_output || options.evaluate_every) require_setting(job.catalog, job.settings, "output");
    });
    history_ = std::make_unique<RunHistory>(communicator_, options.output, options.resume, job.overwrite);
    communicator_.agree([&] {
      job.settings = history_->settings_with(job.catalog, job.settings);
      read_model_file(job.settings, {}, &communicator_);
    });
    job.held = {history_->schema(), options.output};
    load_data(job);
    communicator_.on_root([&] {
      history_->check_facts(facts_, options);
      summary_.already_finished = history_->is_finished(options.solver.budget);
      if (summary_.already_finished) summary_.read(folder());
    });
    communicator_.broadcast(std::span(&summary_.already_finished, 1));
    if (summary_.already_finished) return false;

    train_->prepare_to_solve();
    communicator_.agree([&] { x_ = train_->start(options.x0); });
    communicator_.broadcast(span_of(x_));
    require_concave_start(communicator_, *train_, x_, options.problem->name());
    history_->restore(train_->envelope());
    weigh_the_machine(job.settings);
    summary_.oversubscribed = communicator_.is_oversubscribed();
    if (options.timing) communicator_.measure_waiting();
    return true;
  }

  const RunSummary& summary() const { return summary_; }

  /// Ends with the result on disk.
  void minimize() {
    const Aside score = [&](int kind, const Vector& x) {
      if (kind == kOnHeldOutRows) return held_out_->estimate(x, kAllRows);
      if (kind == kTargetPhi) return scored_task().score(x, target_samples(summary_.options));
      if (kind == kTargetEstimate) return scored_task().estimate(x, target_samples(summary_.options));
      return scored_task().score(x, summary_.options.evaluate_samples.value_or(kAllRows));
    };
    communicator_.agree([&] {
      const MetricKind kind = summary_.options.solver.metric;
      if (!is_layered(kind)) return;
      metric_ = std::make_shared<SharedMetric>(communicator_, kind, geometry(), *kernels_,
                                               train_->envelope().last_gradient());
    });
    coordinate(
        communicator_, train_->envelope(), score,
        [&](Envelope& envelope, const Aside& aside) { lead(envelope, aside); },
        [&] {
          if (metric_) metric_->meet();
        });
    communicator_.broadcast(std::span(&summary_.outcome.status, 1));
    communicator_.broadcast(span_of(x_));
    communicator_.on_root([&] { write_result(); });
  }

  /// A signal here leaves the run `interrupted`, for --resume to evaluate.
  void evaluate() {
    if (!is_evaluated() || summary_.options.final_samples == 0) return;
    if (communicator_.is_root()) observer_.evaluating();
    const ScopedTimer timer(summary_.seconds.evaluation);
    try {
      evaluate_on_training_rows();
      const ScopedValue stage(communicator_.watch().stage, "Evaluating on test rows");
      if (test_) summary_.test = test_->score(x_, summary_.options.final_samples.value_or(kAllRows));
    } catch (const Halted&) {
      if (summary_.outcome.status != Status::failed) summary_.outcome.status = Status::interrupted;
    }
  }

  /// Keeps what a run had reached when an error ended it, and throws that error.
  void salvage(const AgreedError& error) {
    communicator_.on_root([&] {
      if (!has_outcome_ || !has_folder()) throw Error(error);
      summary_.outcome.status = Status::failed;
      summary_.outcome.failure = error.what();
      try {
        write_result();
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
      summary_.json = to_json(summary_);
      if (has_folder()) write_text(folder().summary(), summary_.json);
      if (summary_.outcome.status != Status::failed) return;
      throw numerical_error("the run diverged after {} iterations: {}. {}Try {}, or scale the features.",
                            summary_.outcome.iterations, summary_.outcome.failure,
                            has_folder() ? folder().result().string() + " keeps the last good x. " : "",
                            remedy(summary_));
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
    OpenData open(communicator_, job);
    options = open.options;
    make_tasks(open);
    kernels_ = std::move(open.kernels);
    const Shard& shard = train_->shard();
    const Properties& problem = train_->oracle().properties();
    communicator_.agree([&] {
      const RunOptions resolved =
          resolve_settings(job.catalog, job.settings, shard.sample_shape, &problem, communicator_.size());
      options.solver = resolved.solver;
      options.notes = resolved.notes;
      if (options.threads > 1 && !options.problem->is_thread_safe())
        options.notes.emplace_back(kNotThreadSafe);
      if (options.threads) options.threads = summary_.threads;
      if (const Graph* graph = train_->graph()) note_model(*graph, open.train.classes, options.notes);
    });
    const Schema schema = survey_rows(open);
    if (has_folder()) facts_ = facts_of(*open.data, open.train, schema, *kernels_);
    setup_ = {open.data->split("train"), train_->note(), open.train.rows, problem.x_size, summary_.ranks,
              kernels_->name()};
    setup_.threads = summary_.threads;
    if (shard.stream) setup_.plan = &shard.stream->plan();
    summary_.trained = {has_folder() ? options.output : "the result", job.settings, {schema}};
    summary_.trained.stored.tensors = train_->tensors();
  }

  /// Passes over all rows once, and returns what the run is to know of them.
  Schema survey_rows(const OpenData& open) {
    const SplitInfo& train = open.data->split("train");
    std::vector<std::string>& notes = summary_.options.notes;
    Schema schema = open.data->schema();
    notes.insert(notes.end(), open.data->notes().begin(), open.data->notes().end());
    schema.sample_shape = train.sample_shape;
    schema.classes = open.train.classes;
    schema.scale = train.scale;
    schema.numeric_labels = schema.numeric_labels || open.train.numbers;
    const bool by_column = is_measured_by_column(train.sample_shape, train.nonzeros.has_value());
    for (const auto& [split, task] :
         {std::pair("train", train_.get()), std::pair("validation", held_out_.get()),
          std::pair("test", test_.get())}) {
      if (task == nullptr) continue;
      Survey found = survey(communicator_, task->shard(), by_column);
      schema.checksums[split] = found.checksum;
      add_notes(found, open.data->name(), split, notes);
      if (task == train_.get()) {
        schema.magnitudes = std::move(found.magnitudes);
      } else if (const auto conflict = scale_conflict(schema, found.magnitudes, task->shard().scale)) {
        notes.push_back(fmt::format("Doubt the figures of the {} set: {}", split, conflict->text));
      }
    }
    return schema;
  }

  Geometry geometry() const {
    Geometry geometry = train_->geometry();
    geometry.shared = metric_;
    geometry.l2 = summary_.options.l2;
    return geometry;
  }

  /// A cost that an earlier job of this run has measured holds only for that job's rank count.
  void weigh_the_machine(const std::vector<Setting>& settings) {
    SolverOptions& solver = summary_.options.solver;
    if (!weighs_costs(solver)) return;
    int& ranks = summary_.weighed_ranks;
    const State* state = history_->state();
    if (state != nullptr) Archive::loading_from (*state)("weighed_ranks", ranks);
    communicator_.broadcast(std::span(&ranks, 1));
    if (solver.iteration_cost > 0 && (ranks == 0 || ranks == communicator_.size())) return;
    const bool pinned = ranks == 0 && (summary_.options.reproducible ||
                                       std::ranges::count(settings, "batch", &Setting::name) > 0);
    Communicator alone = Communicator::self();
    solver.iteration_cost =
        measure_iteration_cost(pinned ? alone : communicator_, train_->geometry().moments, solver, *kernels_);
    ranks = pinned ? 0 : communicator_.size();
  }

  void make_tasks(const OpenData& open) {
    RunOptions& options = summary_.options;
    DataSet& data = *open.data;
    std::optional<Selection> test;
    if (data.has_split("test") && !options.timing)
      test = select_rows(options, data, "test", open.train.classes);
    if (options.test_samples && !options.timing) communicator_.agree([&] { shorten(test, data); });
    const Index train_bytes = data.shard_bytes(open.train);
    const Index for_test = test ? test_share(open.memory, train_bytes, data.shard_bytes(*test)) : 0;
    std::optional<Selection> held;
    if (options.validation) held = select_rows(options, data, "validation", open.train.classes);
    const Index for_held =
        held ? test_share(open.memory - for_test, train_bytes, data.shard_bytes(*held)) : 0;
    const Index for_train = open.memory - for_test - for_held;
    summary_.streamed = train_bytes > for_train;
    communicator_.agree([&] {
      if (!summary_.streamed || !options.reproducible) return;
      throw input_error(
          "--reproducible: a rank's rows take {}, so they would be streamed, and streamed batches depend on "
          "the rank count. Give more --memory or more ranks.",
          format_size(round_size_up(train_bytes)));
    });
    if (summary_.streamed)
      options.reading.memory = open.memory * summary_.threads;  // The batches depend on it.
    train_ = open.make_task(communicator_, open.train, for_train);
    if (held) held_out_ = open.make_task(communicator_, *held, for_held);
    if (test) test_ = open.make_task(communicator_, *test, for_test);
  }

  void shorten(std::optional<Selection>& test, const DataSet& data) const {
    const Index wanted = summary_.options.test_samples.value_or(0);
    if (!test || test->rows < wanted) {
      throw input_error(
          "--test-samples is {}, and {} has {} test rows. Ask for at most that many, or drop it.", wanted,
          data.name(), test ? test->rows : 0);
    }
    test->rows = wanted;
  }

  void write_result() {
    const ScopedTimer timer(summary_.seconds.io);
    StoredResult& stored = summary_.trained.stored;
    const Vector y = train_->envelope().shared_y();
    stored.x.assign(x_.begin(), x_.end());
    stored.y.assign(y.begin(), y.end());
    if (!has_folder()) return;
    write_model();
    folder().write_result(stored);
  }

  /// The result's x never changes, so once is enough.
  void write_model() {
    const Graph* graph = train_->graph();
    if (graph == nullptr || graph->parameters() > OnnxModel::kMostWeights || has_model_on_disk_) return;
    const Shape& shape = summary_.trained.stored.sample_shape;
    const auto imported = summary_.options.part<ModelOptions>().file.content;
    write_text(folder().model(), imported ? imported->with_weights(shape, span_of(x_))
                                          : exported_onnx(*graph, shape, span_of(x_)));
    has_model_on_disk_ = true;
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
    if (has_folder()) {
      ModelFile& model = summary_.options.part<ModelOptions>().file;
      if (model.content) model.path = folder().start_model().string();
      history_->begin(to_ini(summary_.options), model.content ? model.content->bytes() : std::string_view());
    }
    summary_.instruction_set = kernels_->name();
    return progress;
  }

  /// Rank 0's part of the solve.
  void lead(Envelope& envelope, const Aside& score) {
    const RunOptions& options = summary_.options;
    Seconds& seconds = summary_.seconds;
    const auto method = make_method(options.solver, envelope, geometry(), *kernels_);
    const IterationRecord progress = take_over();
    std::optional<TraceWriter> trace;
    if (has_folder()) trace.emplace(folder().trace(), progress.iteration, seconds.io);
    RunClock clock(summary_, communicator_, train_->shard().stream.get());
    const auto timed_score = [&](int kind, const Vector& x) {
      const ScopedValue stage(envelope.watch().stage,
                              kind == kOnHeldOutRows ? "Checking the held-out rows" : "Evaluating");
      const ScopedTimer timer(seconds.evaluation);
      Scores scores = score(kind, x);
      clock.skip();
      return scores;
    };
    if (held_out_) start_validation(std::bind_front(timed_score, kOnHeldOutRows), progress);
    if (options.target_phi) start_target(*options.target_phi, timed_score, progress);
    if (const State* state = history_->state()) persist_watchers(Archive::loading_from(*state));
    observer_.begin(options, setup_);

    std::vector<IterationObserver*> observers = {&clock};
    if (trace) observers.insert(observers.begin(), &*trace);
    if (validation_) observers.push_back(validation_.get());
    if (target_) observers.push_back(target_.get());
    observers.push_back(&observer_);
    std::optional<EvaluationWriter> evaluations;
    if (options.evaluate_every) {
      observers.push_back(&evaluations.emplace(folder().evaluations(), *options.evaluate_every,
                                               std::bind_front(timed_score, kOnTestRows), progress,
                                               seconds.io));
    }
    CheckpointKeeper keeper(
        communicator_, summary_, facts_, history_->state(), train_->envelope(),
        [&](const Archive& archive) { persist_watchers(archive); },
        [&] {
          trace->sync();
          if (validation_) validation_->sync();
          if (evaluations) evaluations->sync();
        });

    const ScopedValue stage(envelope.watch().stage, "In a long iteration, this pass over the samples");
    if (evaluations) evaluations->begin(x_);
    if (validation_ && progress.iteration == 0) validation_->catch_up(x_);
    if (target_) target_->begin(x_);
    summary_.outcome =
        cubimax::minimize(options.solver, envelope, *method, x_, observers, has_folder() ? &keeper : nullptr);
    has_outcome_ = true;
    x_ = summary_.outcome.x;
    clock.count();
    seconds.solve = summary_.outcome.seconds;
    seconds.compute = envelope.work().compute_seconds;
    if (summary_.outcome.error) std::rethrow_exception(summary_.outcome.error);
    if ((!evaluations && !validation_ && !target_) || !is_evaluated()) return;
    write_result();
    const bool finished = !evaluations || evaluations->finish(x_);
    if (summary_.outcome.status == Status::failed) return;
    if (!finished || !choose_result() || !judge_target()) summary_.outcome.status = Status::interrupted;
  }

  /// Both return false after a signal.
  bool choose_result() {
    if (!validation_) return true;
    if (!(target_ && target_->is_reached()) && !validation_->catch_up(x_)) return false;
    validation_->choose(summary_.outcome);
    summary_.held_out = validation_->found();
    x_ = summary_.outcome.x;
    return true;
  }

  bool judge_target() {
    if (!target_) return true;
    if (!target_->finish(x_)) return false;
    summary_.reached_target = target_->is_reached();
    if (summary_.reached_target && summary_.outcome.status == Status::budget)
      summary_.outcome.status = Status::stopped;
    return true;
  }

  void persist_watchers(const Archive& archive) {
    if (validation_) archive("validation", *validation_);
    if (target_) archive("target", *target_);
  }

  void start_target(double value, const Aside& score, const IterationRecord& progress) {
    const auto phi = [score](int kind, const Vector& x) { return score(kind, x).at("phi"); };
    Target::Measures measures{std::bind_front(phi, kTargetPhi), std::bind_front(phi, kTargetEstimate)};
    if (validation_) measures.result = std::bind_front(&Validation::best_or, validation_.get());
    target_ = std::make_unique<Target>(value, std::move(measures), progress.iteration);
  }

  void start_validation(std::function<Scores(const Vector&)> score, const IterationRecord& progress) {
    std::unique_ptr<FigureLog> log;
    if (has_folder())
      log = std::make_unique<FigureLog>(folder().validation(), progress.iteration, summary_.seconds.io);
    validation_ = std::make_unique<Validation>(summary_.options, held_out_->shard().total_rows,
                                               std::move(score), progress, std::move(log));
    setup_.held_out = &validation_->found();
  }

  void evaluate_on_training_rows() {
    const Status status = summary_.outcome.status;
    const Properties& problem = train_->oracle().properties();
    const ScopedValue stage(communicator_.watch().stage, "Evaluating on training rows");
    const Draw draw = train_->reported(
        summary_.options.final_samples.value_or(status == Status::converged ? kAllRows : kFinalSamples));
    if (status == Status::failed) train_->restart_envelope();  // Its y may have diverged too.
    summary_.final = train_->final_gradient(x_, draw, status == Status::converged);
    Examples& examples = summary_.trained.stored.examples = scored_task().examples(x_);
    const auto classes = static_cast<double>(summary_.trained.stored.classes.size());
    if (std::ranges::any_of(examples.classes, [&](double k) { return k >= classes; }))
      examples = {};  // A spare output
    communicator_.on_root([&] {
      if (!problem.y_per_sample || !examples.classes.empty()) write_result();
      if (status == Status::failed || std::isfinite(summary_.final.phi + summary_.final.norm)) return;
      throw numerical_error("Φ or its gradient is not finite at the result. Try {}.", remedy(summary_));
    });
    if (status == Status::failed || status == Status::converged) return;
    require_concavity(communicator_, train_->envelope(), draw, summary_.options.problem->name(),
                      "at the result", kPolishingAscent);
  }

  Communicator& communicator_;
  RunObserver& observer_;
  RunSummary summary_;
  std::unique_ptr<Kernels> kernels_;
  RunSetup setup_;
  std::unique_ptr<Task> train_;
  std::unique_ptr<Task> test_;
  std::unique_ptr<Task> held_out_;
  std::unique_ptr<Validation> validation_;  ///< On rank 0
  std::unique_ptr<Target> target_;          ///< The same
  std::unique_ptr<RunHistory> history_;
  std::shared_ptr<SharedMetric> metric_;
  std::string facts_;
  Vector x_;
  bool has_model_on_disk_ = false;
  bool has_outcome_ = false;  ///< On rank 0
};

RunSummary solve_as_member(Communicator& communicator, const Job& job, RunObserver& observer) {
  const FlushDenormals flush;
  const ScopedValue shown(communicator.watch().show,
                          [&](const std::string& stage, double share) { observer.progress(stage, share); });
  Run run(communicator, observer);
  if (!run.load(job)) return run.summary();
  try {
    run.minimize();
    run.evaluate();
  } catch (const AgreedError& error) {
    run.salvage(error);
  }
  return run.finish();
}

}  // namespace

RunSummary solve(Communicator& communicator, const Job& job, RunObserver& observer) {
  RunSummary summary;
  in_threads(communicator, job, [&](Communicator& team, const Job& own) {
    RunSummary found = solve_as_member(team, own, observer);
    if (team.is_first_thread()) summary = std::move(found);
  });
  return summary;
}

}  // namespace cubimax
