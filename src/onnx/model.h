#pragma once

#include <filesystem>
#include <span>

#include "models/graph.h"

namespace cubimax {

/// A user's ONNX file, whole and in memory. Its errors name the file.
class OnnxModel {
 public:
  static constexpr Index kMostWeights = Index{1} << 28;

  /// Refuses whatever is wrong with the file for any data.
  explicit OnnxModel(const std::filesystem::path& path, Index most_weights = kMostWeights);
  /// From the `bytes` of another.
  OnnxModel(std::string name, std::string bytes, Index most_weights = kMostWeights);

  /// As it was given.
  const std::string& name() const { return name_; }
  /// An ONNX file that needs no other beside it.
  const std::string& bytes() const { return bytes_; }
  bool is_smooth() const { return is_smooth_; }
  /// Whether its samples are images [C, H, W], as opposed to [H, W, C] or anything else.
  bool takes_channels_first() const { return takes_channels_first_; }

  /// Its network on samples of that shape, with the file's weights as the start.
  Graph graph(const Shape& sample_shape) const;
  /// The file with that network's parameters, which are the first of x, in place of its own.
  std::string with_weights(const Shape& sample_shape, std::span<const double> x) const;

 private:
  std::string name_;
  Index most_weights_;
  std::string bytes_;
  bool is_smooth_ = false;
  bool takes_channels_first_ = false;
};

/// An ONNX file for a built-in network with the parameters x, for batches of any size of such samples.
std::string exported_onnx(const Graph& graph, const Shape& sample_shape, std::span<const double> x);

}  // namespace cubimax
