#include "onnx/model.h"

#include "io/files.h"
#include "onnx/translate.h"

namespace cubimax {
namespace {

template <class Work>
auto naming_the_file(const std::string& name, Work work) {
  try {
    return work();
  } catch (const Error& error) {
    throw input_error("{}: {}", name, error.what());
  }
}

std::string whole_file(const std::filesystem::path& path, Index most_weights) {
  require_readable_file(path);
  return naming_the_file(path.string(), [&] { return read_whole_onnx(path, most_weights); });
}

}  // namespace

OnnxModel::OnnxModel(const std::filesystem::path& path, Index most_weights)
    : OnnxModel(path.string(), whole_file(path, most_weights), most_weights) {}

OnnxModel::OnnxModel(std::string name, std::string bytes, Index most_weights)
    : name_(std::move(name)), most_weights_(most_weights), bytes_(std::move(bytes)) {
  constexpr Index kMostChannels = 4;
  naming_the_file(name_, [&] {
    const OnnxProgram program = parse_onnx(bytes_);
    is_smooth_ = check_program(program);
    const Shape& sides = program.input_shape;
    takes_channels_first_ = sides.size() == 4 && sides[1] > 0 && sides[1] <= kMostChannels;
  });
}

Graph OnnxModel::graph(const Shape& sample_shape) const {
  return naming_the_file(name_,
                         [&] { return translate(parse_onnx(bytes_), sample_shape, most_weights_).graph; });
}

std::string OnnxModel::with_weights(const Shape& sample_shape, std::span<const double> x) const {
  const std::vector<OnnxUpdate> updates =
      translate(parse_onnx(bytes_), sample_shape, most_weights_).weights.updates(x);
  return updated_onnx(bytes_, updates);
}

}  // namespace cubimax
