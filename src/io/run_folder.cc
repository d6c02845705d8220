#include "io/run_folder.h"

#include <algorithm>
#include <cmath>

#include "base/text.h"
#include "io/files.h"
#include "io/hdf5_file.h"
#include "io/shard.h"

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

std::vector<double> read_vector(const Hdf5Array& array) {
  std::vector<double> values(element_count(array.shape()));
  array.read({0, array.rows()}, values.data());
  if (array.shape().size() == 1 &&
      std::ranges::all_of(values, [](double value) { return std::isfinite(value); }))
    return values;
  throw input_error("{}: is not a vector of finite numbers. Restore the file, or solve again.",
                    array.where());
}

}  // namespace

void RunFolder::check_free(bool overwrite) const {
  if (overwrite) return;
  if (is_there(summary()) || is_there(result())) {
    throw input_error("{}: holds a finished run. Choose another --output, or pass --overwrite.",
                      path_.string());
  }
  if (is_there(config()) != is_there(trace())) {
    throw input_error(
        "{}: would be replaced, and no run wrote it. Choose another --output, or pass --overwrite.",
        (is_there(config()) ? config() : trace()).string());
  }
}

void RunFolder::begin(const std::string& config_text) const {
  make_folder(path_);
  write_text(trace(), "");
  for (const fs::path& earlier : {summary(), result()}) {
    std::error_code error;
    fs::remove(earlier, error);
    if (error) throw write_error(earlier.string(), error.message());
  }
  write_text(config(), config_text);
}

void RunFolder::require_run() const {
  if (is_there(config())) return;
  throw input_error("{}: is not a run, as it {}. Name the --output folder of a `cubimax solve`.",
                    path_.string(), is_there(path_) ? "has no config.ini" : "doesn't exist");
}

void RunFolder::write_result(const StoredResult& stored, const std::vector<NamedTensor>& tensors) const {
  AtomicFile target(result());
  Hdf5File file = Hdf5File::create(target.temporary(), result().string());
  write_array(file, "/x", {std::ssize(stored.x)}, stored.x.data());
  if (!stored.y.empty()) write_array(file, "/y", {std::ssize(stored.y)}, stored.y.data());
  for (const auto& [name, shape, offset] : tensors)
    write_array(file, "/model/" + name, shape, stored.x.data() + offset);
  file.set_attribute("sample_shape",
                     std::vector<std::int32_t>(stored.sample_shape.begin(), stored.sample_shape.end()));
  file.set_attribute("scale", stored.scale);
  if (!stored.classes.empty()) file.set_attribute("classes", stored.classes);
  file.close();
  target.commit();
}

StoredResult RunFolder::read_result() const {
  require_run();
  if (!is_there(result())) {
    throw input_error("{}: has no result.h5, so the run hasn't finished. Wait for it, or solve again.",
                      path_.string());
  }
  const Hdf5File file = Hdf5File::open(result());
  StoredResult stored{.x = read_vector(file.array("/x")),
                      .classes = file.text_attribute("classes").value_or(std::vector<std::string>()),
                      .scale = file.number_attribute("scale").value_or(1)};
  if (file.contains("/y")) stored.y = read_vector(file.array("/y"));
  for (const std::string& side : file.text_attribute("sample_shape").value_or(std::vector<std::string>())) {
    stored.sample_shape.push_back(to_number<Index>(side).value_or(0));
  }
  return stored;
}

}  // namespace cubimax
