#include "io/run_folder.h"

#include <algorithm>
#include <cmath>
#include <fstream>
#include <nlohmann/json.hpp>
#include <utility>

#include "base/text.h"
#include "io/files.h"
#include "io/hdf5_file.h"

namespace cubimax {
namespace {

namespace fs = std::filesystem;

bool is_there(const fs::path& path) {
  std::error_code ignored;
  return fs::exists(path, ignored);
}

void write_array(Hdf5File& file, const std::string& path, const std::vector<Index>& shape,
                 const double* values) {
  file.create_array(path, shape, ElementType::float64).write({0, shape[0]}, values);
}

std::vector<double> read_values(const Hdf5Array& array) {
  std::vector<double> values(element_count(array.shape()));
  array.read({0, array.rows()}, values.data());
  if (std::ranges::all_of(values, [](double value) { return std::isfinite(value); })) return values;
  throw input_error("{}: holds a number that isn't finite. Restore the file, or solve again.", array.where());
}

void write_examples(Hdf5File& file, const StoredResult& stored) {
  std::vector<Index> shape = stored.sample_shape;
  shape.insert(shape.begin(), std::ssize(stored.examples.classes) / 3);
  write_array(file, "/examples/clean", shape, stored.examples.clean.data());
  write_array(file, "/examples/attacked", shape, stored.examples.attacked.data());
  write_array(file, "/examples/classes", {shape[0], 3}, stored.examples.classes.data());
}

Examples read_examples(const Hdf5File& file, const StoredResult& stored) {
  Examples examples{read_values(file.array("/examples/clean")), read_values(file.array("/examples/attacked")),
                    read_values(file.array("/examples/classes"))};
  const Index size = std::ssize(examples.classes) / 3 * element_count(stored.sample_shape);
  const auto is_class = [&](double k) { return k >= 0 && k < static_cast<double>(stored.classes.size()); };
  if (stored.sample_shape.size() > 1 && size > 0 && std::ssize(examples.clean) == size &&
      std::ssize(examples.attacked) == size && std::ranges::all_of(examples.classes, is_class)) {
    return examples;
  }
  throw input_error("{}: its /examples don't fit its attributes. Restore the file, or solve again.",
                    file.where());
}

template <class T>
const T& entry_of(const std::map<std::string, T>& entries, const std::string& key, const std::string& path) {
  if (const auto found = entries.find(key); found != entries.end()) return found->second;
  throw input_error("{}: has no \"{}\". Restore the file, or solve again.", path, key);
}

}  // namespace

double StoredSummary::number(const std::string& key) const { return entry_of(numbers, key, path); }
const std::string& StoredSummary::text(const std::string& key) const { return entry_of(texts, key, path); }

std::optional<StoredSummary> RunFolder::read_summary() const {
  if (!is_there(summary())) return std::nullopt;
  StoredSummary stored{summary().string()};
  const nlohmann::json json = nlohmann::json::parse(read_text(summary()), nullptr, false);
  if (!json.is_object()) {
    throw input_error("{}: is not a JSON object. Restore the file, or solve again.", stored.path);
  }
  const auto keep = [&](const std::string& key, const nlohmann::json& value) {
    if (value.is_string()) stored.texts[key] = value.get<std::string>();
    if (value.is_boolean()) stored.numbers[key] = value.get<bool>() ? 1 : 0;
    if (value.is_number() || value.is_null()) {
      stored.numbers[key] = value.is_null() ? std::nan("") : value.get<double>();
    }
  };
  for (const auto& outer : json.items()) {
    keep(outer.key(), outer.value());
    if (!outer.value().is_object()) continue;
    for (const auto& inner : outer.value().items()) keep(outer.key() + "/" + inner.key(), inner.value());
  }
  return stored;
}

bool RunFolder::has_checkpoint() const { return is_there(checkpoint()); }

bool RunFolder::is_run() const { return is_there(result()) || is_there(trace()) || has_checkpoint(); }

void RunFolder::check_own() const {
  std::error_code ignored;
  const bool begun = is_there(trace()) && (is_there(config()) || fs::is_empty(trace(), ignored));
  if (begun) return;
  for (const fs::path& file : {config(), trace(), result(), model(), start_model()}) {
    if (!is_there(file)) continue;
    throw input_error(
        "{}: would be replaced, and no run wrote it. Choose another --output, or pass --overwrite.",
        file.string());
  }
}

void RunFolder::check_free() const {
  if (is_there(summary()) || is_there(result())) {
    throw input_error("{}: holds a {} run. Choose another --output, or pass --overwrite{}.", path_.string(),
                      has_checkpoint() ? "finished or interrupted" : "finished",
                      has_checkpoint() ? " or --resume" : "");
  }
  if (has_checkpoint()) {
    throw input_error(
        "{}: holds a run that was cut off. Go on with --resume, or discard it with --overwrite.",
        path_.string());
  }
  check_own();
}

void RunFolder::begin(const std::string& config_text, std::string_view start_model_bytes,
                      bool going_on) const {
  // In this order, a kill at any point leaves the earlier run either as it was or gone.
  std::vector<fs::path> earlier = {summary(), result()};
  if (!going_on) earlier = {checkpoint(), summary(), result(), evaluations(), validation()};
  for (const char* threat : kThreats) earlier.push_back(radii(threat));
  std::error_code error;
  for (const fs::path& file : fs::directory_iterator(path_, error)) {
    const fs::path target = path_ / file.stem().stem();
    const bool ours = target == checkpoint() || target == result() || target == summary() ||
                      target == config() || target == model() || target == start_model();
    if (ours && file.extension() == ".partial") earlier.push_back(file);
  }
  const auto discard = [&](const fs::path& file) {
    fs::remove(file, error);
    if (error) throw write_error(file.string(), error.message());
  };
  std::ranges::for_each(earlier, discard);
  if (!going_on) {
    std::ofstream(trace()).close();  // In place, as the job's lock is on it.
    start_model_bytes.empty() ? discard(start_model()) : write_text(start_model(), start_model_bytes);
  }
  discard(model());  // Only now, as the new run may start from it.
  write_text(config(), config_text);
}

void RunFolder::require_run() const {
  if (is_there(config())) return;
  throw input_error("{}: is not a run, as it {}. Name the --output folder of a `cubimax solve`.",
                    path_.string(), is_there(path_) ? "has no config.ini" : "doesn't exist");
}

void RunFolder::write_result(const StoredResult& stored) const {
  AtomicFile target(result());
  Hdf5File file = Hdf5File::create(target.temporary(), result().string());
  write_array(file, "/x", {std::ssize(stored.x)}, stored.x.data());
  if (!stored.y.empty()) write_array(file, "/y", {std::ssize(stored.y)}, stored.y.data());
  for (const auto& [name, shape, offset] : stored.tensors) {
    write_array(file, "/model/" + name, shape, stored.x.data() + offset);
  }
  file.set_attribute("sample_shape",
                     std::vector<std::int32_t>(stored.sample_shape.begin(), stored.sample_shape.end()));
  file.set_attribute("scale", stored.scale);
  if (!stored.classes.empty()) file.set_attribute("classes", stored.classes);
  file.set_attribute("schema", to_text(stored));
  if (!stored.examples.classes.empty()) write_examples(file, stored);
  file.close();
  target.commit();
}

StoredResult RunFolder::read_result() const {
  require_run();
  if (!is_there(result())) {
    throw input_error(
        "{}: has no result.h5, so the run hasn't finished. Wait for it, or go on with --resume.",
        path_.string());
  }
  const Hdf5File file = Hdf5File::open(result());
  StoredResult stored;
  if (file.has_attribute("schema")) stored = {schema_from(file.word_attribute("schema"), file.where())};
  stored.x = read_values(file.array("/x"));
  stored.classes = file.text_attribute("classes").value_or(std::vector<std::string>());
  stored.scale = file.number_attribute("scale").value_or(1);
  const std::vector<Index> in_schema = std::exchange(stored.sample_shape, {});
  if (file.contains("/y")) stored.y = read_values(file.array("/y"));
  for (const std::string& side : file.text_attribute("sample_shape").value_or(std::vector<std::string>())) {
    stored.sample_shape.push_back(to_number<Index>(side).value_or(0));
  }
  if (stored.is_complete() && stored.sample_shape != in_schema) {
    throw input_error("{}: its attributes \"sample_shape\" and \"schema\" disagree. Restore the file.",
                      file.where());
  }
  if (file.contains("/examples")) stored.examples = read_examples(file, stored);
  return stored;
}

std::vector<NamedTensor> RunFolder::read_tensors(const std::vector<double>& x) const {
  constexpr std::string_view kGroup = "/model/";
  const Hdf5File file = Hdf5File::open(result());
  std::vector<NamedTensor> tensors;
  for (const std::string& path : file.paths(std::size_t{1} << 20U)) {
    if (!path.starts_with(kGroup) || file.is_group(path)) continue;
    const Hdf5Array array = file.array(path);
    const std::vector<double> values = read_values(array);
    // The file doesn't say where in x they lie, and any place with the same values will do.
    const auto place = std::search(x.begin(), x.end(), values.begin(), values.end());
    if (place == x.end()) throw input_error("{}: is no part of /x. Restore the file.", array.where());
    tensors.push_back({path.substr(kGroup.size()), array.shape(), place - x.begin()});
  }
  std::ranges::stable_sort(tensors, {}, &NamedTensor::offset);
  return tensors;
}

}  // namespace cubimax
