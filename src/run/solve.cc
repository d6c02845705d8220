#include "run/solve.h"

#include "base/stopwatch.h"
#include "envelope/coordinator.h"
#include "io/files.h"
#include "io/run_folder.h"
#include "kernels/denormals.h"
#include "run/evaluation_writer.h"
#include "run/trace_writer.h"

namespace cubimax {
namespace {

/// The summary's Φ and gradient norm rest on at most this many rows, unless the run converged.
constexpr Index kFinalSamples = 10000;

std::vector<NamedTensor> tensors_of(const std::vector<LayerLayout>& layers) {
  std::vector<NamedTensor> tensors;
  for (const LayerLayout& layer : layers) {
    tensors.push_back({layer.name + ".weight", layer.weight_shape, layer.offset});
    tensors.push_back({layer.name + ".bias", {layer.units}, layer.bias_offset()});
  }
  return tensors;
}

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
    DataFile data(communicator_, options.data);
    communicator_.agree([&] {
      train_info_ = data.split("train");
      options = resolve_settings(settings, train_info_.sample_shape.size() > 1);
      options.data = std::filesystem::absolute(options.data).string();
      options.output = std::filesystem::absolute(options.output).string();
    });
    classes_ = classes_for(options, data);
    train_ = make_task(communicator_, *kernels_, options, data, "train", classes_);
    if (data.has_split("test")) test_ = make_task(communicator_, *kernels_, options, data, "test", classes_);
    communicator_.agree([&] { x_ = start(); });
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

  Summary finish() {
    communicator_.broadcast(std::span(x_.data(), x_.size()));
    const Examples examples = scored_task().examples(x_);
    communicator_.on_root([&] {
      const ScopedTimer timer(summary_.seconds.io);
      const Vector y = train_->envelope().shared_y();
      folder().write_result({{x_.begin(), x_.end()},
                             {y.begin(), y.end()},
                             train_info_.sample_shape,
                             classes_,
                             train_info_.scale,
                             examples},
                            tensors_of(train_->layers()));
    });
    if (test_) {
      const ScopedTimer timer(summary_.seconds.evaluation);
      summary_.test = test_->score(x_, kAllRows);
    }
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

  /// Rank 0's part of the solve.
  void lead(Envelope& envelope, const Aside& score, RunObserver& observer) {
    const RunOptions& options = summary_.options;
    const auto method = make_method(options.solver, envelope, train_->layers(), *kernels_);
    folder().begin(to_ini(options));
    TraceWriter trace(folder().trace());
    summary_.instruction_set = kernels_->name();
    observer.begin(options, train_info_, envelope.total_rows(), envelope.size(), summary_.ranks,
                   kernels_->name());

    Seconds& seconds = summary_.seconds;
    double waited_outside = communicator_.seconds();
    std::vector<Observer*> observers = {&trace, &observer};
    std::optional<EvaluationWriter> evaluations;
    const auto timed_score = [&](const Vector& x) {
      const ScopedTimer timer(seconds.evaluation);
      waited_outside -= communicator_.seconds();
      Scores scores = score(x);
      waited_outside += communicator_.seconds();
      return scores;
    };
    if (options.evaluate_every) {
      observers.push_back(
          &evaluations.emplace(folder().evaluations(), *options.evaluate_every, timed_score, x_));
    }

    summary_.outcome = cubimax::minimize(options.solver, envelope, *method, x_, observers);
    x_ = summary_.outcome.x;
    if (evaluations) evaluations->finish(x_);
    seconds.solve = summary_.outcome.seconds;
    seconds.compute = envelope.work().compute_seconds;
    seconds.communication = communicator_.seconds() - waited_outside;
    seconds.io += trace.seconds();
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
  SplitInfo train_info_;
  Classes classes_;
  std::unique_ptr<Task> train_;
  std::unique_ptr<Task> test_;
  Vector x_;
};

}  // namespace

Summary solve(Communicator& communicator, const std::vector<Setting>& settings, bool overwrite,
              RunObserver& observer) {
  const FlushDenormals flush;
  Run run(communicator);
  run.load(settings, overwrite);
  run.minimize(observer);
  return run.finish();
}

}  // namespace cubimax
