#include "config/model_file.h"

#include "base/error.h"
#include "base/text.h"
#include "onnx/model.h"
#include "parallel/communicator.h"

namespace cubimax {
namespace {

Setting* model_file_setting(std::vector<Setting>& settings) {
  const auto last = std::find_if(settings.rbegin(), settings.rend(),
                                 [](const Setting& setting) { return setting.name == "model"; });
  return last != settings.rend() && names_model_file(last->value) ? &*last : nullptr;
}

}  // namespace

bool names_model_file(const Value& value) {
  const auto* text = std::get_if<std::string>(&value);
  return text != nullptr && lower_case(*text).ends_with(".onnx") && text->find('\n') == std::string::npos;
}

std::shared_ptr<const OnnxModel> read_model_file(std::vector<Setting>& settings,
                                                 const std::filesystem::path& kept, Communicator* team) {
  Setting* setting = model_file_setting(settings);
  if (setting == nullptr) return nullptr;
  std::error_code ignored;
  if (!kept.empty() && !std::filesystem::exists(kept, ignored))
    throw input_error("{}: is missing. Restore it, or copy the run's ONNX file there.", kept.string());
  const std::filesystem::path path = kept.empty() ? std::filesystem::path(setting->shown()) : kept;
  const auto read = [&] { return std::make_shared<const OnnxModel>(path); };
  auto model = team != nullptr ? team->shared("model " + path.string(), read) : read();
  setting->value = ModelFile{std::filesystem::absolute(path).string(), model};
  return model;
}

void drop_same_model_file(std::vector<Setting>& settings, const OnnxModel& kept, Communicator& team) {
  const Setting* setting = model_file_setting(settings);
  if (setting == nullptr) return;
  std::error_code ignored;
  const auto compare = [&] {
    return std::make_shared<const bool>(OnnxModel(setting->shown()).bytes() != kept.bytes());
  };
  if (std::filesystem::exists(setting->shown(), ignored) &&
      *team.shared("whether the model differs", compare)) {
    throw input_error(
        "--model: {} differs from {}, which the run began with. Resume without --model, or choose another "
        "--output.",
        setting->shown(), kept.name());
  }
  std::erase_if(settings, [](const Setting& given) { return given.name == "model"; });
}

}  // namespace cubimax
