#include <bit>
#include <stdexcept>

#include "models/layer.h"

namespace cubimax {
namespace {

/// Its input tile holds the rows in CSR form: where each lane's entries begin and the last ones end, and then
/// each entry's column and value. Whole numbers keep their bits in the floats, which are only ever copied.
class SparseLayer final : public Layer {
 public:
  explicit SparseLayer(Basis basis) : Layer(std::move(basis)) {}

  void arrange(OuterProducts& products, float* scratch) const override {
    Layer::arrange(products, scratch);
    products.own_delta.resize(layout().units * tiles().lanes());
    tiles().lane_combine(layout().units, products.factors.data(), products.delta, LaneValues().data(),
                         products.delta, products.own_delta.data());
  }

 private:
  static Index whole(float bits) { return std::bit_cast<std::uint32_t>(bits); }

  void apply(const Site& /*site*/, const float* weights, const float* bias, const float* in,
             Outlet out) const override {
    open(basis().outputs, bias, out);
    for_each_product(in, {0, tiles().lanes()}, [&](Index weight, Index output, float value) {
      out.data[output] += weights[weight] * value;
    });
    close(layout().units, out);
  }

  void apply_adjoint(const Site& /*site*/, const float* /*weights*/, const float* /*delta*/,
                     Outlet /*out*/) const override {
    throw std::logic_error("a sparse layer has no derivative in its input");
  }

  void add_weight_gradient(const OuterProducts& products, Range lanes, float* weights,
                           float* /*scratch*/) const override {
    for_each_product(products.in, lanes, [&](Index weight, Index output, float value) {
      weights[weight] += products.own_delta[output] * value;
    });
  }

  /// Calls `use(weight, output, value)` for each entry and unit, with positions in the weights and in a tile.
  template <class Use>
  void for_each_product(const float* in, Range lanes, Use use) const {
    const Index stride = tiles().lanes();
    for (Index unit = 0; unit < layout().units; ++unit) {
      for (Index lane = lanes.begin; lane < lanes.end; ++lane) {
        for (Index at = whole(in[lane]); at < whole(in[lane + 1]); at += 2) {
          use(unit * layout().fan_in + whole(in[at]), unit * stride + lane, in[at + 1]);
        }
      }
    }
  }
};

}  // namespace

std::unique_ptr<Layer> sparse_layer(Layer::Basis basis) {
  return std::make_unique<SparseLayer>(std::move(basis));
}

void load_sparse_rows(const Shard& shard, std::span<const Index> rows, Index lanes, Tile& in) {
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

}  // namespace cubimax
