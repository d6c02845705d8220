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

}  // namespace

OnnxModel::OnnxModel(const std::filesystem::path& path, Index most_weights)
    : name_(path.string()), most_weights_(most_weights) {
  constexpr Index kMostChannels = 4;
  require_readable_file(path);
  naming_the_file(name_, [&] {
    bytes_ = read_whole_onnx(path, most_weights);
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
