// Dense layers. Their weights are packed in the order of use, once for each direction.

#if defined(CUBIMAX_KERNELS_DENSE_LAYER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef CUBIMAX_KERNELS_DENSE_LAYER_INL_H
#undef CUBIMAX_KERNELS_DENSE_LAYER_INL_H
#else
#define CUBIMAX_KERNELS_DENSE_LAYER_INL_H
#endif

#include "kernels/blocks-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

/// A matrix that multiplies tiles, packed as [stretch of the depth][panel][k][row].
class PackedMatrix {
 public:
  PackedMatrix(Index rows, Index depth) : rows_(rows), padded_(round_up(rows, 4)), depth_(depth) {}

  Index size() const { return padded_ * depth_; }
  Index scratch_size() const { return padded_ * kLanes; }

  void pack(const StridedMatrix& a, float* packed) const {
    for_each_panel([&](Range rows, Range depth) {
      const float* corner = a.data + rows.begin * a.row_stride + depth.begin * a.column_stride;
      packed = pack_panels({corner, a.row_stride, a.column_stride}, std::min(rows.end, rows_) - rows.begin,
                           depth.size(), rows.size(), packed);
    });
  }

  void multiply(const float* packed, const float* bias, const float* in, const Outlet& out,
                float* partial) const {
    for_each_panel([&](Range rows, Range depth) {
      const auto panel = rows.size() == 12  ? &PackedMatrix::multiply_rows<12>
                         : rows.size() == 8 ? &PackedMatrix::multiply_rows<8>
                                            : &PackedMatrix::multiply_rows<4>;
      (this->*panel)(rows.begin, depth, packed, bias, in, out, partial);
      packed += rows.size() * depth.size();
    });
  }

 private:
  /// So much of the input stays in the first-level cache while the weights stream by.
  static constexpr Index kStretch = 256;

  template <class Visit>
  void for_each_panel(Visit visit) const {
    const Index stretches = round_up(depth_, kStretch) / kStretch;
    for (Index i = 0; i < stretches; ++i) {
      for (Index row = 0; row < padded_;) {
        const Index height = padded_ - row == 16 ? 8 : std::min<Index>(12, padded_ - row);
        visit(Range{row, row + height}, Range{i * depth_ / stretches, (i + 1) * depth_ / stretches});
        row += height;
      }
    }
  }

  template <Index kRows>
  HWY_NOINLINE void multiply_rows(Index first, Range depth, const float* weights, const float* bias,
                                  const float* in, const Outlet out, float* partial) const {
    Vec sums[kRows];
    CUBIMAX_UNROLL for (Index i = 0; i < kRows; ++i) sums[i] =
        depth.begin > 0 ? load(partial, first + i) : splat(0);
    for (Index k = depth.begin; k < depth.end; ++k, weights += kRows) {
      const Vec vectors[1] = {load(in, k)};
      add_outer(weights, vectors, sums);
    }
    CUBIMAX_UNROLL for (Index i = 0; i < kRows; ++i) store(sums[i], partial, first + i);
    if (depth.end < depth_) return;
    const Index end = std::min(first + kRows, rows_);
    for (Index row = first; row < end; ++row) emit(out, row, hn::Add(load(partial, row), bias_of(bias, row)));
  }

  Index rows_;
  Index padded_;
  Index depth_;
};

/// gradient[row][column] += Σ deltas[k][row] samples[k][column], in the order of k, for `kRows` rows from
/// the given column on. It streams along the rows of the gradient. Returns the first column that is left.
template <Index kRows, Index kWidth, Index kVectors>
HWY_NOINLINE Index add_outer_rows(const DenseGeometry g, Index depth, const float* deltas,
                                  const float* samples, Index column, float* gradient) {
  const hn::CappedTag<float, kWidth> tag;
  for (; column + kVectors * kWidth <= g.fan_in; column += kVectors * kWidth) {
    hn::Vec<decltype(tag)> sums[kRows * kVectors];
    float* corner = gradient + column;
    CUBIMAX_UNROLL for (Index i = 0; i < kRows * kVectors; ++i) {
      sums[i] = hn::LoadU(tag, corner + i / kVectors * g.fan_in + i % kVectors * kWidth);
    }
    const float* delta = deltas;
    const float* sample = samples + column;
    for (Index k = depth; k > 0; --k, delta += g.units, sample += g.fan_in) {
      CUBIMAX_UNROLL for (Index i = 0; i < kRows * kVectors; ++i) {
        sums[i] = hn::MulAdd(hn::Set(tag, delta[i / kVectors]),
                             hn::LoadU(tag, sample + i % kVectors * kWidth), sums[i]);
      }
    }
    CUBIMAX_UNROLL for (Index i = 0; i < kRows * kVectors; ++i) {
      hn::StoreU(sums[i], tag, corner + i / kVectors * g.fan_in + i % kVectors * kWidth);
    }
  }
  return column;
}

class DenseKernel final : public LinearKernel {
 public:
  explicit DenseKernel(const DenseGeometry& g)
      : g_(g), forward_(g.units, g.fan_in), backward_(g.fan_in, g.units) {}

  Index packed_size() const override { return forward_.size() + backward_.size(); }
  Index scratch_size() const override {
    return std::max(
        {forward_.scratch_size(), backward_.scratch_size(), g_.tokens * (g_.fan_in + 2 * g_.units) * kLanes});
  }

  void pack(const float* weights, float* packed) const override {
    forward_.pack({weights, g_.fan_in, 1}, packed);
    backward_.pack({weights, 1, g_.fan_in}, packed + forward_.size());
  }

  void apply(const float* packed, const float* bias, const float* in, Outlet out,
             float* scratch) const override {
    for (Index token = 0; token < g_.tokens; ++token) {
      forward_.multiply(packed, bias, in + token * g_.fan_in * kLanes, out.from(token * g_.units * kLanes),
                        scratch);
    }
  }

  void apply_adjoint(const float* packed, const float* delta, Outlet out, float* scratch) const override {
    for (Index token = 0; token < g_.tokens; ++token) {
      backward_.multiply(packed + forward_.size(), nullptr, delta + token * g_.units * kLanes,
                         out.from(token * g_.fan_in * kLanes), scratch);
    }
  }

  void add_gradient(const float* in, const float* delta, const float* factors, Range lanes, float* gradient,
                    float* scratch) const override {
    constexpr Index kTogether = 32;
    const Index outputs = g_.tokens * g_.units;
    float* const deltas = scratch + outputs * kLanes;
    float* const samples = deltas + outputs * kLanes;
    for (Index i = 0; i < outputs; ++i) store(hn::Mul(load(factors, 0), load(delta, i)), scratch, i);
    tile_to_samples(outputs, scratch, deltas);
    tile_to_samples(g_.tokens * g_.fan_in, in, samples);
    for (Index k = lanes.begin * g_.tokens; k < lanes.end * g_.tokens; k += kTogether) {
      const Index depth = std::min(kTogether, lanes.end * g_.tokens - k);
      Index row = 0;
      const auto add_rows = [&](auto height) {
        constexpr Index kRows = decltype(height)::value;
        for (; row + kRows <= g_.units; row += kRows) {
          const float* left = deltas + k * g_.units + row;
          const float* right = samples + k * g_.fan_in;
          float* rows = gradient + row * g_.fan_in;
          Index column = add_outer_rows<kRows, kLanes, kRun>(g_, depth, left, right, 0, rows);
          column = add_outer_rows<kRows, kLanes, 2>(g_, depth, left, right, column, rows);
          column = add_outer_rows<kRows, std::min<Index>(kLanes, 4), 1>(g_, depth, left, right, column, rows);
          add_outer_rows<kRows, 1, 1>(g_, depth, left, right, column, rows);
        }
      };
      add_rows(std::integral_constant<Index, kPanel>());
      add_rows(std::integral_constant<Index, 1>());
    }
  }

 private:
  DenseGeometry g_;
  PackedMatrix forward_;
  PackedMatrix backward_;
};

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
