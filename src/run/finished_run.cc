#include "run/finished_run.h"

#include "base/text.h"
#include "io/run_folder.h"

namespace cubimax {
namespace {

/// [H, W] and [1, H, W] are the same images.
std::vector<Index> with_channels(std::vector<Index> shape) {
  if (shape.size() == 2) shape.insert(shape.begin(), 1);
  return shape;
}

}  // namespace

FinishedRun open_run(Communicator& communicator, const std::string& folder_path, const std::string& data_path,
                     std::string split) {
  const RunFolder folder(folder_path);
  FinishedRun run;
  StoredResult stored;
  communicator.agree([&] {
    stored = folder.read_result();
    run.options = resolve_settings(read_settings(folder.config()), stored.sample_shape.size() > 1);
    run.kernels = simd_kernels();
    run.x = to_vector(stored.x);
    run.options.y0 = stored.y;
    std::error_code ignored;
    if (data_path.empty() && !std::filesystem::exists(run.options.data, ignored)) {
      throw input_error("{}: the run's data set is no longer there. Give its place with --data.",
                        run.options.data);
    }
    // The limit on training rows belongs to the run's own data.
    if (!data_path.empty() && !std::filesystem::equivalent(data_path, run.options.data, ignored)) {
      run.options.data = data_path;
      run.options.train_samples.reset();
    }
  });

  DataFile data(communicator, run.options.data);
  if (split.empty()) split = data.has_split("test") ? "test" : "train";
  communicator.agree([&] {
    const std::vector<Index>& shape = data.split(split).sample_shape;
    if (with_channels(shape) == with_channels(stored.sample_shape)) return;
    throw input_error("{}: has rows of shape [{}], and {} was trained on [{}]. Give data of that shape.",
                      data.name(), join(shape, ", "), folder_path, join(stored.sample_shape, ", "));
  });
  run.task = make_task(communicator, *run.kernels, run.options, data, split, stored.classes);
  communicator.agree([&] {
    if (run.task->envelope().size() == run.x.size()) return;
    throw input_error(
        "{}: has {} variables, and the model in config.ini has {}. Restore the run's own files.",
        folder.result().string(), run.x.size(), run.task->envelope().size());
  });
  return run;
}

}  // namespace cubimax
