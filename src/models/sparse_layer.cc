#include <bit>
#include <stdexcept>

#include "models/layer.h"

namespace cubimax {
namespace {

/// Its input tile holds the rows in CSR form: where each lane's entries begin and the last ones end, and then
/// each entry's column and value. Whole numbers keep their bits in the floats, which are only ever copied.
class SparseLayer final : public Layer {
 public:
  SparseLayer(const Kernels& kernels, std::string name, Index columns, Index outputs)
      : Layer(kernels, nullptr, {std::move(name), {outputs, columns}, 0, outputs, columns}, 0, outputs) {}

  void load(const Shard& shard, std::span<const Index> rows, Tile& /*samples*/, Tile& in) const override {
    const Index lanes = kernels().lanes();
    in.resize(lanes + 1);
    for (Index lane = 0; lane <= lanes; ++lane) {
      in[lane] = std::bit_cast<float>(static_cast<std::uint32_t>(in.size()));
      if (lane >= std::ssize(rows)) continue;
      shard.visit_row(rows[lane], [&](auto values, Columns columns) {
        for (std::size_t i = 0; i < columns.size(); ++i) {
          in.push_back(std::bit_cast<float>(columns[i]));
          in.push_back(static_cast<float>(values[i]) * static_cast<float>(shard.scale));
        }
      });
    }
  }

  void forward(const float* x, const float* in, bool rectify, float* out, float* choice,
               float* scratch) const override {
    fill_bias(x, out);
    add_linear(x, in, choice, out, scratch);
    if (rectify) kernels().activate(Activation::relu, outputs(), out, nullptr, nullptr);
  }

  void add_linear(const float* x, const float* in, const float* /*choice*/, float* out,
                  float* /*scratch*/) const override {
    const float* weights = weights_in(x);
    for_each_product(in, {0, kernels().lanes()}, [&](Index weight, Index output, float value) {
      out[output] += weights[weight] * value;
    });
  }

  void add_backward(const float* /*x*/, const float* /*delta*/, const float* /*choice*/, float* /*in_delta*/,
                    float* /*scratch*/) const override {
    throw std::logic_error("a sparse layer has no derivative in its input");
  }

  void add_weight_gradient(const OuterProducts& products, Range lanes, float* gradient,
                           float* /*scratch*/) const override {
    for_each_product(products.samples.data(), lanes, [&](Index weight, Index output, float value) {
      gradient[weight] += products.delta[output] * value;
    });
  }

 private:
  static Index whole(float bits) { return std::bit_cast<std::uint32_t>(bits); }

  /// Calls `use(weight, output, value)` for each entry and unit, with positions in the weights and in a tile.
  template <class Use>
  void for_each_product(const float* in, Range lanes, Use use) const {
    const Index stride = kernels().lanes();
    for (Index unit = 0; unit < outputs(); ++unit) {
      for (Index lane = lanes.begin; lane < lanes.end; ++lane) {
        for (Index at = whole(in[lane]); at < whole(in[lane + 1]); at += 2) {
          use(unit * layout().fan_in + whole(in[at]), unit * stride + lane, in[at + 1]);
        }
      }
    }
  }

  void fill_samples(const float* in, OuterProducts& products, float* /*scratch*/) const override {
    products.samples.assign(in, in + whole(in[kernels().lanes()]));
  }
};

}  // namespace

std::unique_ptr<Layer> sparse_layer(const Kernels& kernels, std::string name, Index inputs, Index outputs) {
  return std::make_unique<SparseLayer>(kernels, std::move(name), inputs, outputs);
}

}  // namespace cubimax
