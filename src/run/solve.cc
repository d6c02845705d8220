#include "run/solve.h"

#include "base/stopwatch.h"
#include "envelope/coordinator.h"
#include "io/files.h"
#include "io/run_folder.h"
#include "kernels/denormals.h"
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
    coordinate(communicator_, train_->envelope(), [&](Envelope& envelope) {
      const RunOptions& options = summary_.options;
      const auto method = make_method(options.solver, envelope, train_->layers(), *kernels_);
      folder().begin(to_ini(options));
      TraceWriter trace(folder().trace());
      summary_.instruction_set = kernels_->name();
      observer.begin(options, train_info_, envelope.total_rows(), envelope.size(), summary_.ranks,
                     kernels_->name());

      Seconds& seconds = summary_.seconds;
      const double waited = communicator_.seconds();
      const std::array<Observer*, 2> observers = {&trace, &observer};
      summary_.outcome = cubimax::minimize(options.solver, envelope, *method, x_, observers);
      x_ = summary_.outcome.x;
      seconds.solve = summary_.outcome.seconds;
      seconds.compute = envelope.work().compute_seconds;
      seconds.communication = communicator_.seconds() - waited;
      seconds.io += trace.seconds();

      observer.evaluating();
      const ScopedTimer timer(seconds.evaluation);
      const Index rows = envelope.total_rows();
      const Index samples =
          summary_.outcome.status == Status::converged ? rows : std::min(rows, kFinalSamples);
      summary_.final = envelope.gradient(x_, {Purpose::final_batch, 0, samples}, kFullEffort);
    });
  }

  Summary finish() {
    communicator_.on_root([&] {
      const ScopedTimer timer(summary_.seconds.io);
      const Vector y = train_->envelope().shared_y();
      folder().write_result({{x_.begin(), x_.end()},
                             {y.begin(), y.end()},
                             train_info_.sample_shape,
                             classes_,
                             train_info_.scale},
                            tensors_of(train_->layers()));
    });
    if (test_) {
      const ScopedTimer timer(summary_.seconds.evaluation);
      communicator_.broadcast(std::span(x_.data(), x_.size()));
      summary_.test = test_->score(x_);
    }
    communicator_.on_root([&] {
      write_text(folder().summary(), to_json(summary_));
      if (summary_.outcome.status != Status::failed) return;
      throw numerical_error(
          "the run diverged after {} iterations: {}. {} keeps the last good x. Try {}, or scale the "
          "features.",
          summary_.outcome.iterations, summary_.outcome.failure, folder().result().string(),
          summary_.options.solver.learning_rate > 0 ? "a smaller --learning-rate" : "a smaller --eta");
    });
    return summary_;
  }

 private:
  RunFolder folder() const { return RunFolder(summary_.options.output); }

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
