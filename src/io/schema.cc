#include "io/schema.h"

#include <cmath>
#include <nlohmann/json.hpp>

#include "base/error.h"
#include "base/text.h"
#include "io/limits.h"
#include "io/unicode.h"

namespace cubimax {

using Json = nlohmann::json;

NLOHMANN_JSON_SERIALIZE_ENUM(MissingCells, {{MissingCells::error, "error"},
                                            {MissingCells::mean, "mean"},
                                            {MissingCells::zero, "zero"},
                                            {MissingCells::drop, "drop"}})
NLOHMANN_JSON_SERIALIZE_ENUM(TableField::Use, {{TableField::Use::number, "number"},
                                               {TableField::Use::category, "category"},
                                               {TableField::Use::label, "label"},
                                               {TableField::Use::dropped, "dropped"}})
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Axes, turned, matlab)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Magnitudes, count, negatives, least, typical, largest)

namespace {

Json json_of(const Recipe& recipe) {
  Json fields = Json::array();
  for (const TableField& field : recipe.fields) {
    Json& entry = fields.emplace_back(Json{{"name", field.name}, {"use", field.use}});
    if (field.use == TableField::Use::category) entry["categories"] = field.categories;
    if (field.mean) entry["mean"] = *field.mean;
  }
  const auto text = [](char c) { return std::string(c != 0 ? 1 : 0, c); };
  Json json = {{"fields", std::move(fields)},     {"missing", recipe.missing},
               {"keep_case", recipe.keep_case},   {"separator", text(recipe.separator)},
               {"decimal", text(recipe.decimal)}, {"encoding", recipe.encoding},
               {"same_class", recipe.same_class}, {"base_is_guessed", recipe.base_is_guessed}};
  if (recipe.index_base) json["index_base"] = *recipe.index_base;
  return json;
}

Recipe recipe_in(const Json& json) {
  Recipe recipe{.missing = json.at("missing"),
                .keep_case = json.at("keep_case"),
                .separator = json.at("separator").get<std::string>()[0],
                .decimal = json.at("decimal").get<std::string>()[0],
                .encoding = json.at("encoding"),
                .same_class = json.at("same_class"),
                .base_is_guessed = json.at("base_is_guessed")};
  if (json.contains("index_base")) recipe.index_base = json["index_base"] == 0 ? 0 : 1;
  for (const Json& entry : json.at("fields")) {
    TableField& field = recipe.fields.emplace_back(TableField{entry.at("name"), entry.at("use")});
    if (field.use == TableField::Use::category) entry.at("categories").get_to(field.categories);
    if (entry.contains("mean")) field.mean = entry["mean"].get<double>();
  }
  return recipe;
}

std::string one_line(const Json& json) { return json.dump(-1, ' ', false, Json::error_handler_t::replace); }

Error damaged_schema(const std::string& where) {
  return input_error("{}: its record of the columns is damaged. Restore the file, or make it again.", where);
}

bool is_sound(const Schema& schema) {
  const auto size_of = [](const std::vector<Index>& shape) {
    double size = shape.empty() ? 0 : 1;
    for (const Index side : shape) size *= side > 0 ? static_cast<double>(side) : 0;
    return size;
  };
  const double size = size_of(schema.shape_in_files());
  if (size < 1 || size > kMaxSampleSize || size != size_of(schema.sample_shape)) return false;
  const auto width = static_cast<Index>(size);
  return (schema.recipe.fields.empty() || std::ssize(schema.recipe.feature_names()) == width) &&
         (schema.magnitudes.size() <= 1 || std::ssize(schema.magnitudes) == width);
}

/// Pairs names that are the same but for their letter case.
void match_alike(const std::vector<std::string>& wanted, const std::vector<std::string>& given,
                 const std::vector<Index>& own, const std::vector<Index>& theirs,
                 std::vector<Index>& places) {
  std::map<std::string, std::array<std::vector<Index>, 2>> spellings;
  for (const Index i : own) spellings[composed(wanted[i])][0].push_back(i);
  const bool one_spelling = spellings.size() == 1;
  for (const Index i : theirs) spellings[composed(given[i])][1].push_back(i);
  for (const auto& [name, sides] : spellings) {
    const bool any_case = one_spelling && sides[1].empty();
    const std::vector<Index>& found = any_case ? theirs : sides[1];
    for (std::size_t k = 0; k < sides[0].size() && !found.empty(); ++k)
      places[sides[0][k]] = found.size() == sides[0].size() ? found[k] : kNameIsAmbiguous;
  }
}

}  // namespace

bool Recipe::has_names() const {
  return std::ranges::any_of(fields, [](const TableField& field) { return !field.name.empty(); });
}

std::string Recipe::title(std::size_t field) const {
  return fields[field].name.empty() ? fmt::format("column {}", field + 1) : fields[field].name;
}

std::vector<std::string> Recipe::feature_names() const {
  std::vector<std::string> names;
  for (std::size_t i = 0; i < fields.size(); ++i) {
    if (fields[i].use == TableField::Use::number) names.push_back(title(i));
    if (fields[i].use != TableField::Use::category) continue;
    for (const std::string& category : fields[i].categories) names.push_back(title(i) + "=" + category);
  }
  return names;
}

Recipe Recipe::of_feature_names(const std::vector<std::string>& names) {
  Recipe recipe;
  for (std::size_t i = 0, end = 0; i < names.size(); i = end) {
    const std::size_t equals = names[i].find('=');
    const std::string start = names[i].substr(0, equals) + '=';
    for (end = i + 1; equals != std::string::npos && end < names.size() && names[end].starts_with(start);)
      ++end;
    TableField& field = recipe.fields.emplace_back(TableField{std::string(trim(names[i]))});
    if (end - i > 1) field = {names[i].substr(0, equals), TableField::Use::category};
    for (std::size_t k = i; k < end && end - i > 1; ++k)
      field.categories.push_back(names[k].substr(equals + 1));
    if (field.name.starts_with("column ") && to_number<Index>(field.name.substr(7))) field.name.clear();
  }
  return recipe;
}

std::string to_text(const Recipe& recipe) { return one_line(json_of(recipe)); }

std::string to_text(const Schema& schema) {
  return one_line({{"sample_shape", schema.sample_shape},
                   {"classes", schema.classes},
                   {"scale", schema.scale},
                   {"type", schema.type},
                   {"stored_shape", schema.stored_shape},
                   {"axes", schema.axes},
                   {"numeric_labels", schema.numeric_labels},
                   {"recipe", json_of(schema.recipe)},
                   {"magnitudes", schema.magnitudes},
                   {"checksums", schema.checksums}});
}

Recipe recipe_from(const std::string& text, const std::string& where) {
  try {
    return recipe_in(Json::parse(text));
  } catch (const Json::exception&) {
    throw damaged_schema(where);
  }
}

Schema schema_from(const std::string& text, const std::string& where) {
  Schema schema = any_schema_from(text, where);
  if (!schema.is_complete()) throw damaged_schema(where);
  return schema;
}

Schema any_schema_from(const std::string& text, const std::string& where) {
  try {
    const Json json = Json::parse(text);
    Schema schema{json.at("sample_shape"),   json.at("classes"),           json.at("scale"),
                  json.at("type"),           json.at("stored_shape"),      json.at("axes"),
                  json.at("numeric_labels"), recipe_in(json.at("recipe")), json.at("magnitudes"),
                  json.at("checksums")};
    if (!is_sound(schema)) throw damaged_schema(where);
    return schema;
  } catch (const Json::exception&) {
    throw damaged_schema(where);
  }
}

std::vector<Index> match_names(const std::vector<std::string>& wanted,
                               const std::vector<std::string>& given) {
  std::map<std::string, std::array<std::vector<Index>, 2>> alike;
  for (Index i = 0; i < std::ssize(wanted); ++i) alike[folded(wanted[i])][0].push_back(i);
  for (Index i = 0; i < std::ssize(given); ++i) alike[folded(given[i])][1].push_back(i);
  std::vector<Index> places(wanted.size(), kNameIsMissing);
  for (const auto& [name, sides] : alike) match_alike(wanted, given, sides[0], sides[1], places);
  return places;
}

}  // namespace cubimax
