// Times a network's per-sample operations on every instruction set, and prints them as JSON.
// Each starts from samples in their usual layout and includes the forward pass, as a framework's does.

#include <algorithm>
#include <functional>
#include <iostream>
#include <nlohmann/json.hpp>

#include "base/random.h"
#include "base/stopwatch.h"
#include "io/shard.h"
#include "kernels/denormals.h"
#include "models/pass.h"

namespace cubimax {
namespace {

/// The median over rounds of one call's time.
double seconds_per_call(const std::function<void()>& call) {
  constexpr int kRounds = 7;
  constexpr double kRoundSeconds = 0.05;
  std::vector<double> times;
  for (int round = 0; round < kRounds; ++round) {
    const Stopwatch watch;
    int calls = 0;
    for (; watch.seconds() < kRoundSeconds; ++calls) call();
    times.push_back(watch.seconds() / calls);
  }
  std::ranges::sort(times);
  return times[kRounds / 2];
}

Shard random_images(Index rows) {
  const RandomStream stream{1, Purpose::generated_data};
  Shard shard{.total_rows = rows, .rows = {0, rows}, .sample_shape = {1, 28, 28}, .scale = 1.0 / 255};
  std::vector<std::uint8_t> pixels(rows * shard.sample_size());
  for (Index i = 0; i < std::ssize(pixels); ++i) {
    pixels[i] = static_cast<std::uint8_t>(256 * stream.uniform(i));
  }
  shard.features = pixels;
  for (Index row = 0; row < rows; ++row) shard.labels.push_back(static_cast<std::int32_t>(row % 10));
  return shard;
}

nlohmann::json time_operations(Model model, const Kernels& kernels) {
  const Shard shard = random_images(1024);
  const Network network({model, {128, 64}, Activation::relu, shard.sample_shape, 10}, kernels);
  const auto random_weights = [&](std::uint64_t seed) {
    const std::vector<double> weights = network.initial_parameters(seed);
    return std::vector<float>(weights.begin(), weights.end());
  };
  const std::vector<float> x = random_weights(0);
  const std::vector<float> v = random_weights(1);
  std::vector<float> first(x.size());
  std::vector<float> second(x.size());
  Pass pass(network);
  TangentPass tangent(network);
  Tile input_gradient(pass.input().size());
  const Range lanes{0, kernels.lanes()};

  std::vector<Index> rows(lanes.end);
  Index next_row = 0;
  const auto time = [&](const std::function<void()>& finish) {
    const double seconds = seconds_per_call([&] {
      for (Index& row : rows) row = next_row++ % shard.total_rows;
      pass.load(shard, rows);
      pass.forward(x.data());
      pass.backward();
      finish();
    });
    return seconds / static_cast<double>(lanes.end);
  };
  return {{"input gradient", time([&] { pass.input_gradient(input_gradient); })},
          {"weight gradient", time([&] { pass.add_weight_gradient(lanes, first.data()); })},
          {"Hessian-vector product", time([&] {
             tangent.run(pass, v.data(), nullptr, nullptr);
             tangent.add_weight_part(pass, lanes, first.data(), second.data());
           })}};
}

}  // namespace
}  // namespace cubimax

int main() try {
  const cubimax::FlushDenormals flush;
  nlohmann::ordered_json seconds;
  for (const std::string& name : cubimax::instruction_sets()) {
    const auto kernels = cubimax::simd_kernels(name);
    if (kernels->lanes() < 4) continue;
    seconds[name]["cnn"] = cubimax::time_operations(cubimax::Model::cnn, *kernels);
    seconds[name]["mlp"] = cubimax::time_operations(cubimax::Model::mlp, *kernels);
  }
  std::cout << seconds.dump(2) << '\n';
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
