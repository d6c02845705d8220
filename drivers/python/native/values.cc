#include "values.h"

#include <nanobind/stl/vector.h>

#include <new>

#include "config/model_file.h"
#include "io/ini.h"
#include "onnx/model.h"

namespace cubimax::python {
namespace {

constexpr const char* kStrayBytes = "surrogateescape";
constexpr std::align_val_t kAlignment{64};  // JAX copies an array with less.

nb::object checked(PyObject* made) {
  if (made == nullptr) throw nb::python_error();
  return nb::steal(made);
}

std::vector<std::string> texts_of(nb::handle texts) {
  std::vector<std::string> all;
  for (const nb::handle text : texts) all.push_back(text_of(text));
  return all;
}

LentLabels lent_labels_of(nb::handle labels) {
  if (labels.is_none()) return {};
  return {view_of<double>(labels.attr("values")), texts_of(labels.attr("names"))};
}

LentRows lent_rows_of(nb::handle rows) {
  LentRows lent{.split = text_of(rows.attr("split")),
                .shape = nb::cast<std::vector<Index>>(rows.attr("shape")),
                .type = text_of(rows.attr("type")),
                .columns = view_of<std::int32_t>(rows.attr("columns")),
                .starts = view_of<std::int64_t>(rows.attr("starts")),
                .labels = lent_labels_of(rows.attr("labels")),
                .groups = lent_labels_of(rows.attr("groups"))};
  const nb::object values = rows.attr("values");
  const auto bytes = nb::cast<int>(values.attr("itemsize"));
  if (bytes == 1) lent.values = view_of<std::uint8_t>(values);
  if (bytes == 4) lent.values = view_of<float>(values);
  if (bytes == 8) lent.values = view_of<double>(values);
  return lent;
}

std::vector<double> vector_of(nb::handle array) {
  const std::span<const double> values = view_of<double>(array);
  return {values.begin(), values.end()};
}

ModelFile model_file_of(const std::string& name, nb::handle bytes) {
  return {name, std::make_shared<const OnnxModel>(name, bytes_of(bytes))};
}

}  // namespace

std::string bytes_of(nb::handle bytes) {
  const auto own = nb::cast<nb::bytes>(bytes);
  return {own.c_str(), own.size()};
}

nb::bytes python_bytes(std::string_view bytes) { return nb::bytes(bytes.data(), bytes.size()); }

std::string text_of(nb::handle text) {
  return bytes_of(checked(PyUnicode_AsEncodedString(text.ptr(), "utf-8", kStrayBytes)));
}

nb::str python_text(std::string_view text) {
  return nb::borrow<nb::str>(checked(PyUnicode_DecodeUTF8(text.data(), std::ssize(text), kStrayBytes)));
}

nb::list python_texts(const std::vector<std::string>& texts) {
  nb::list all;
  for (const std::string& text : texts) all.append(python_text(text));
  return all;
}

NewArray::NewArray(std::size_t size)
    : values(static_cast<double*>(::operator new((size + 1) * sizeof(double), kAlignment)), size) {
  const nb::capsule owner(values.data(),
                          [](void* memory) noexcept { ::operator delete(memory, kAlignment); });
  array = nb::cast(nb::ndarray<nb::numpy, double>(values.data(), {size}, owner));
}

NewArray::NewArray(std::span<const double> given) : NewArray(given.size()) {
  std::ranges::copy(given, values.begin());
}

std::vector<Setting> settings_of(nb::handle pairs) {
  std::vector<Setting> settings;
  for (const nb::handle pair : pairs) {
    const std::string name = text_of(pair[0]);
    const nb::object value = pair[1];
    if (name == "config") {
      const std::vector<Setting> filed = read_settings(text_of(value));
      settings.insert(settings.begin(), filed.begin(), filed.end());
    } else if (nb::isinstance<nb::str>(value)) {
      settings.push_back({name, text_of(value)});
    } else if (nb::isinstance<nb::bytes>(value)) {
      settings.push_back({name, model_file_of("module.onnx", value)});
    } else {
      settings.push_back({name, vector_of(value)});
    }
  }
  return settings;
}

LentData lent_data_of(nb::handle source) {
  LentData lent{.is_whole = !nb::cast<bool>(source.attr("sharded")), .name = "the data"};
  for (const nb::handle rows : source.attr("splits")) lent.splits.push_back(lent_rows_of(rows));
  if (const std::string recipe = text_of(source.attr("recipe")); !recipe.empty())
    lent.recipe = recipe_from(recipe, lent.name);
  return lent;
}

Trained trained_of(nb::handle record) {
  Trained trained{.name = text_of(record.attr("name"))};
  const std::string place = trained.name + ", config.ini";
  for (const IniEntry& entry : parse_ini(text_of(record.attr("config")), place)) {
    Setting& setting = trained.settings.emplace_back(Setting{entry.name, entry.value, place});
    if (setting.name == "model" && names_model_file(setting.value))
      setting.value = model_file_of(entry.value, record.attr("model"));
  }
  trained.stored = {any_schema_from(text_of(record.attr("schema")), trained.name),
                    vector_of(record.attr("x")), vector_of(record.attr("y"))};
  return trained;
}

nb::dict record_of(const StoredResult& stored, const std::string& config, const OnnxModel* model) {
  nb::list tensors;
  for (const auto& [name, shape, offset] : stored.tensors)
    tensors.append(nb::make_tuple(python_text(name), shape, offset));
  nb::dict record;
  record["config"] = python_text(config);
  record["schema"] = python_text(to_text(stored));
  record["x"] = NewArray(stored.x).array;
  record["y"] = NewArray(stored.y).array;
  record["tensors"] = tensors;
  record["model"] = model != nullptr ? python_bytes(model->bytes()) : python_bytes("");
  return record;
}

}  // namespace cubimax::python
