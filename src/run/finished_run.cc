#include "run/finished_run.h"

#include "base/text.h"
#include "config/model_file.h"
#include "io/data_paths.h"
#include "io/ini.h"
#include "io/run_folder.h"
#include "io/stored_columns.h"
#include "io/survey.h"
#include "run/memory_share.h"
#include "run/threads.h"

namespace cubimax {
namespace {

/// The limit on training rows and the held-out rows belong to the run's own data. So do its arrays in other
/// files, and their paths count only where the new files have them.
void leave_own_data(RunOptions& options) {
  options.train_samples.reset();
  options.validation.reset();
  DataOptions& reading = options.reading;
  reading.access.allow_unwritten = false;
  reading.hints = std::exchange(reading.paths, {});
  for (SplitPaths* split : {&reading.hints.train, &reading.hints.test}) {
    for (std::string* path : {&split->features, &split->labels, &split->groups})
      *path = ArrayPlace(*path).path;
  }
}

bool sets(const RowsRequest& rows, const std::string& name) {
  return std::ranges::count(rows.reading, name, &Setting::name) > 0;
}

/// Whether the options name other rows, or scale them otherwise.
bool changes_rows(const RowsRequest& rows) {
  return std::ranges::any_of(
      rows.reading, [](const Setting& setting) { return setting.name != "memory" && setting.name != "io"; });
}

}  // namespace

StoredResult read_stored_result(const std::string& folder) {
  const RunFolder run(folder);
  StoredResult stored = run.read_result();
  if (stored.is_complete()) return stored;
  for (const IniEntry& entry : read_ini(run.config())) {
    if (entry.name != "data" || !is_hdf5(entry.value)) continue;
    try {
      const Hdf5File file = Hdf5File::open(entry.value);
      const FeatureHeader header = FeatureArray::open(file, "/train/features")->header();
      const Recipe recipe = stored_recipe(file, "/train/features", header);
      if (std::vector{std::ssize(recipe.feature_names())} == stored.sample_shape) stored.recipe = recipe;
    } catch (const Error&) {
      continue;  // It has another layout, or is no longer readable.
    }
  }
  return stored;
}

Trained read_trained(const Catalog& catalog, const std::string& folder) {
  const RunFolder run(folder);
  Trained trained{.name = folder, .stored = read_stored_result(folder)};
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

bool leave_threat(Trained& trained, const std::string& threat) {
  const auto own = std::ranges::find(trained.settings, "threat", &Setting::name);
  if (lower_case(threat) == (own != trained.settings.end() ? own->shown() : "penalty")) return false;
  std::erase_if(trained.settings, [](const Setting& setting) { return setting.name == "radius"; });
  return true;
}

FinishedRun::FinishedRun(Communicator& ranks, const Catalog& catalog, const Trained& trained,
                         const RowsRequest& rows)
    : communicator(ranks), x(to_vector(trained.stored.x)), data(rows.table) {
  const StoredResult& stored = trained.stored;
  const Index most_memory = default_memory(communicator);
  bool own = false;
  communicator.agree([&] {
    require_setting(catalog, trained.settings, "problem");
    options = resolve_settings(catalog, trained.settings, stored.sample_shape);
    options.output = trained.name;
    if (!options.solver.problem.closed_form) options.y0 = stored.y;
    options.reading.memory = std::min(options.reading.memory.value_or(most_memory), most_memory);
    own = rows.table != nullptr ? rows.is_own_table
                                : rows.path.empty() || is_same_data(rows.path, options.data);
    if (!own) leave_own_data(options);
    if (!rows.path.empty()) options.data = rows.path;
    apply_settings(rows.reading, options);
    check_driver(communicator, options.reading.access.driver);
    change_settings(rows.adversary, options);
    kernels = simd_kernels();
  });

  if (data == nullptr) open_file(trained, rows, own);
  data->choose_scale(options.reading.scale, &stored);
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
  check_rows(trained, rows, split, own);
}

void FinishedRun::open_file(const Trained& trained, const RowsRequest& rows, bool own) {
  const Schema& schema = trained.stored;
  DataOptions reading = options.reading;
  reading.access.as_stored = own && !schema.is_complete();
  communicator.on_root([&] {
    if (!rows.path.empty()) return;
    rows.importing.refuse(rows.importing.given, "a table or a LIBSVM file as --data");
    try {
      data_files(options.data);
    } catch (const Error&) {
      throw input_error("{}: the run's data set is no longer there. Give its place with --data.",
                        data_name(options.data));
    }
  });
  std::string path = options.data;
  if (!rows.path.empty()) {
    ImportOptions like = rows.importing;
    like.like = std::make_shared<const Schema>(schema);
    like.like_name = trained.name;
    like.needs_label = rows.reads_labels && options.problem->labels_in(options) != Labels::none;
    like.unlabelled = !like.needs_label;
    // Rows that were left out would shift the numbers of the predictions.
    if (!rows.reads_labels && !like.missing && schema.recipe.missing == MissingCells::drop)
      like.missing = MissingCells::error;
    if (imported.emplace(communicator, rows.path, like, trained.name, notes); !imported->path().empty()) {
      path = imported->path();
      reading.access.shown_as = data_name(rows.path);
      reading.hints = {};
    }
  }
  file = std::make_unique<DataFile>(communicator, path, reading, HeldTo{&schema, trained.name});
  if (!own) notes.insert(notes.end(), file->notes().begin(), file->notes().end());
  data = file.get();
}

void FinishedRun::check_rows(const Trained& trained, const RowsRequest& rows, const std::string& split,
                             bool own) {
  const Schema& schema = trained.stored;
  const bool compares = own && !changes_rows(rows) && schema.checksums.contains(split) &&
                        (rows.path.empty() || rows.reads_labels);
  if (own && !schema.is_complete()) return;
  Selection surveyed = selection;
  if (compares) {
    if (split == "test")
      surveyed.rows = std::min(selection.rows, options.test_samples.value_or(selection.rows));
    surveyed.groups = data->groups(surveyed).names;
  } else {
    surveyed.classes.clear();
    surveyed.numbers = false;
  }
  const Index enough = (Index{64} << 20U) + 128 * element_count(schema.sample_shape);
  const Shard shard = data->read(surveyed, std::min(input().memory, enough), 0);
  const Survey found = survey(communicator, shard, schema.magnitudes.size() > 1);
  add_notes(found, data->name(), split, notes);
  if (compares && found.checksum == schema.checksums.at(split)) return;
  communicator.agree([&] {
    const std::string changed =
        fmt::format("{}: has changed since {} began, as the values of its {} rows differ.", data->name(),
                    trained.name, split);
    if (compares && (rows.path.empty() || split == "validation"))
      throw input_error("{} Restore it, or name it with --data to use it as new data.", changed);
    if (compares) notes.push_back(changed);
    const std::optional<ScaleConflict> conflict = scale_conflict(schema, found.magnitudes, shard.scale);
    if (!conflict) return;
    if (sets(rows, "feature-scale"))
      return notes.push_back(fmt::format("{}: {}", data->name(), conflict->text));
    throw input_error(
        "{}: {} Convert them{}. If they are right as they are, give --feature-scale {}.", data->name(),
        conflict->text,
        conflict->factor ? fmt::format(", or give their factor, which may be near {:.2g}, as --feature-scale",
                                       *conflict->factor)
                         : "",
        shard.scale);
  });
}

std::unique_ptr<Task> FinishedRun::make_task() const {
  std::unique_ptr<Task> task = cubimax::make_task(input());
  communicator.agree([&] { require_variables(input(), x, task->envelope().size()); });
  return task;
}

}  // namespace cubimax
