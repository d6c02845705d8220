#include "run/finished_run.h"

#include "base/text.h"
#include "io/run_folder.h"
#include "run/memory_share.h"

namespace cubimax {
namespace {

/// [H, W] and [1, H, W] are the same images.
std::vector<Index> with_channels(std::vector<Index> shape) {
  if (shape.size() == 2) shape.insert(shape.begin(), 1);
  return shape;
}

void drop_missing_paths(const Hdf5File& file, ArrayPaths& paths) {
  for (std::string* path :
       {&paths.train.features, &paths.train.labels, &paths.test.features, &paths.test.labels}) {
    if (!path->empty() && !file.contains(*path)) path->clear();
  }
}

}  // namespace

FinishedRun open_run(Communicator& communicator, const std::string& folder_path, const std::string& data_path,
                     std::string split, const std::vector<Setting>& reading) {
  const RunFolder folder(folder_path);
  FinishedRun run;
  StoredResult stored;
  const Index most_memory = default_memory(communicator);
  communicator.agree([&] {
    stored = folder.read_result();
    run.options = resolve_settings(read_settings(folder.config()), {stored.sample_shape});
    run.kernels = simd_kernels();
    run.x = to_vector(stored.x);
    run.options.y0 = stored.y;
    std::error_code ignored;
    if (data_path.empty() && !std::filesystem::exists(run.options.data, ignored)) {
      throw input_error("{}: the run's data set is no longer there. Give its place with --data.",
                        run.options.data);
    }
    // The limit on training rows belongs to the run's own data, as do paths that another file lacks.
    if (!data_path.empty() && !std::filesystem::equivalent(data_path, run.options.data, ignored)) {
      run.options.data = data_path;
      run.options.train_samples.reset();
      drop_missing_paths(Hdf5File::open(data_path), run.options.reading.paths);
    }
    run.options.reading.memory = std::min(run.options.reading.memory.value_or(most_memory), most_memory);
    apply_settings(reading, run.options);
  });

  DataFile data(communicator, run.options.data, run.options.reading);
  data.fix_blocks(run.options.fixed_blocks());
  if (run.options.model == Model::cnn) data.move_channels_first();
  data.widen(element_count(stored.sample_shape));
  Selection selection;
  if (split.empty()) split = data.has_split("test") ? "test" : "train";
  communicator.agree([&] {
    selection = select_rows(run.options, data, split, stored.classes);
    const std::vector<Index>& shape = data.split(split).sample_shape;
    if (with_channels(shape) == with_channels(stored.sample_shape)) return;
    throw input_error("{}: has rows of shape [{}], and {} was trained on [{}]. Give data of that shape.",
                      data.name(), join(shape, ", "), folder_path, join(stored.sample_shape, ", "));
  });
  run.task =
      make_task({communicator, *run.kernels, run.options, data, selection, *run.options.reading.memory});
  communicator.agree([&] {
    if (run.task->envelope().size() == run.x.size()) return;
    throw input_error(
        "{}: has {} variables, and the model in config.ini has {}. Restore the run's own files.",
        folder.result().string(), run.x.size(), run.task->envelope().size());
  });
  return run;
}

}  // namespace cubimax
