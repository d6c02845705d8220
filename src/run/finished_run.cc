#include "run/finished_run.h"

#include "base/text.h"
#include "config/model_file.h"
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
  if (paths.test.groups.empty() || !file.contains(paths.test.groups))
    paths.test.groups = test_twin(file, paths.train.groups);
  for (std::string* path : {&paths.train.features, &paths.train.labels, &paths.train.groups,
                            &paths.test.features, &paths.test.labels}) {
    if (!path->empty() && !file.contains(*path)) path->clear();
  }
}

/// The limit on training rows and the held-out rows belong to the run's own data, as do paths that another
/// file lacks.
void choose_data(const RowsRequest& rows, RunOptions& options) {
  std::error_code ignored;
  if (rows.table != nullptr) {
    options.train_samples.reset();
    options.validation.reset();
  } else if (rows.path.empty() && !std::filesystem::exists(options.data, ignored)) {
    throw input_error("{}: the run's data set is no longer there. Give its place with --data.", options.data);
  } else if (!rows.path.empty() && !std::filesystem::equivalent(rows.path, options.data, ignored)) {
    options.data = rows.path;
    options.train_samples.reset();
    options.validation.reset();
    drop_missing_paths(Hdf5File::open(rows.path), options.reading.paths);
  }
}

}  // namespace

Trained read_trained(const Catalog& catalog, const std::string& folder) {
  const RunFolder run(folder);
  Trained trained{.name = folder, .stored = run.read_result()};
  trained.settings = read_settings(run.config());
  // Another program's run would otherwise be refused for the first of its own options.
  const auto problem = std::ranges::find(trained.settings, "problem", &Setting::name);
  if (problem == trained.settings.end())
    throw input_error("{}: names no problem. Restore the run's own files.", run.config().string());
  try {
    parse_settings(catalog, {*problem});
  } catch (const Error&) {
    throw input_error("{}: {} is a problem that this program doesn't have. Use the program that solved it.",
                      problem->place, excerpt(problem->shown()));
  }
  read_model_file(trained.settings, run.start_model());
  return trained;
}

FinishedRun::FinishedRun(Communicator& ranks, const Catalog& catalog, const Trained& trained,
                         const RowsRequest& rows)
    : communicator(ranks), x(to_vector(trained.stored.x)), data(rows.table) {
  const StoredResult& stored = trained.stored;
  const Index most_memory = default_memory(communicator);
  communicator.agree([&] {
    require_setting(catalog, trained.settings, "problem");
    options = resolve_settings(catalog, trained.settings, stored.sample_shape);
    options.output = trained.name;
    if (!options.solver.problem.closed_form) options.y0 = stored.y;
    options.reading.memory = std::min(options.reading.memory.value_or(most_memory), most_memory);
    choose_data(rows, options);
    apply_settings(rows.reading, options);
    change_settings(rows.adversary, options);
    kernels = simd_kernels();
  });

  if (data == nullptr) {
    file = std::make_unique<DataFile>(communicator, options.data, options.reading);
    file->widen(element_count(stored.sample_shape));
    data = file.get();
  }
  data->fix_blocks(options.fixed_blocks());
  if (options.problem->needs_channels_first(options)) data->move_channels_first();
  const std::string split = !rows.split.empty() ? rows.split : data->has_split("test") ? "test" : "train";
  communicator.agree([&] {
    selection = select_rows(options, *data, split, stored.classes);
    const std::vector<Index>& shape = data->split(selection.split).sample_shape;
    if (with_channels(shape) == with_channels(stored.sample_shape)) return;
    throw input_error("{}: has rows of shape [{}], and {} was trained on [{}]. Give data of that shape.",
                      data->name(), join(shape, ", "), trained.name, join(stored.sample_shape, ", "));
  });
}

std::unique_ptr<Task> FinishedRun::make_task() const {
  std::unique_ptr<Task> task = cubimax::make_task(input());
  communicator.agree([&] { require_variables(input(), x, task->envelope().size()); });
  return task;
}

}  // namespace cubimax
