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

/// Another program's run would otherwise be refused for the first of its own options.
void require_own_problem(const std::vector<Setting>& settings, const RunRequest& request) {
  require_setting(settings, "problem");
  const Setting& problem = *std::ranges::find(settings, "problem", &Setting::name);
  try {
    parse_settings({problem}, request.user);
  } catch (const Error&) {
    throw input_error("{}: {} is a problem that this program doesn't have. Use the program that solved it.",
                      problem.place, excerpt(problem.value));
  }
}

}  // namespace

OpenResult open_result(Communicator& communicator, const RunRequest& request) {
  const RunFolder folder(request.folder);
  const std::string& data_path = request.data;
  OpenResult run;
  StoredResult& stored = run.stored;
  const Index most_memory = default_memory(communicator);
  communicator.agree([&] {
    stored = folder.read_result();
    const std::vector<Setting> settings = read_settings(folder.config());
    require_own_problem(settings, request);
    run.options = resolve_settings(settings, {stored.sample_shape}, request.user);
    run.kernels = simd_kernels();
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
    apply_settings(request.reading, run.options);
  });

  run.data = std::make_unique<DataFile>(communicator, run.options.data, run.options.reading);
  DataFile& data = *run.data;
  data.fix_blocks(run.options.fixed_blocks());
  if (run.options.model == Model::cnn) data.move_channels_first();
  data.widen(element_count(stored.sample_shape));
  std::string split = request.split;
  if (split.empty()) split = data.has_split("test") ? "test" : "train";
  communicator.agree([&] {
    run.selection = select_rows(run.options, data, split, stored.classes);
    const std::vector<Index>& shape = data.split(split).sample_shape;
    if (with_channels(shape) == with_channels(stored.sample_shape)) return;
    throw input_error("{}: has rows of shape [{}], and {} was trained on [{}]. Give data of that shape.",
                      data.name(), join(shape, ", "), request.folder, join(stored.sample_shape, ", "));
  });
  return run;
}

FinishedRun open_run(Communicator& communicator, const RunRequest& request) {
  FinishedRun run{open_result(communicator, request)};
  run.x = to_vector(run.stored.x);
  run.task = make_task(
      {communicator, *run.kernels, run.options, *run.data, run.selection, *run.options.reading.memory});
  communicator.agree([&] {
    if (run.task->envelope().size() == run.x.size()) return;
    throw input_error(
        "{}: has {} variables, and the model in config.ini has {}. Restore the run's own files.",
        RunFolder(request.folder).result().string(), run.x.size(), run.task->envelope().size());
  });
  return run;
}

}  // namespace cubimax
