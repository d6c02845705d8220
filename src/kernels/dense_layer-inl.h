// Dense layers. Their weights are packed in the order of use, once for each direction.

#if defined(CUBIMAX_KERNELS_DENSE_LAYER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef CUBIMAX_KERNELS_DENSE_LAYER_INL_H
#undef CUBIMAX_KERNELS_DENSE_LAYER_INL_H
#else
#define CUBIMAX_KERNELS_DENSE_LAYER_INL_H
#endif

#include <cstring>

#include "kernels/blocks-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cubimax::HWY_NAMESPACE {

// With one vector of samples, each weight would take a load of its own. So a load brings the weights of two
// rows, and the sums of these are *crossed*: each has the two rows in turn, for opposite samples.
#if HWY_TARGET == HWY_SCALAR
template <std::size_t kRows>
HWY_INLINE void add_crossed(const float* weights, Vec samples, Vec (&sums)[kRows]) {
  const Vec vectors[1] = {samples};
  add_outer(weights, vectors, sums);
}

HWY_INLINE Vec uncrossed(const float* sums, Index row) { return load(sums, row); }
#else
template <std::size_t kRows>
HWY_INLINE void add_crossed(const float* weights, Vec samples, Vec (&sums)[kRows]) {
  const Vec swapped = hn::Shuffle2301(samples);
  CUBIMAX_UNROLL for (std::size_t row = 0; row < kRows; row += 2) {
    double bits = 0;
    std::memcpy(&bits, weights + row, sizeof bits);
    const Vec pair = hn::BitCast(Tag(), hn::Set(hn::Repartition<double, Tag>(), bits));
    sums[row] = hn::MulAdd(pair, samples, sums[row]);
    sums[row + 1] = hn::MulAdd(pair, swapped, sums[row + 1]);
  }
}

HWY_INLINE Vec uncrossed(const float* sums, Index row) {
  const Vec straight = load(sums, row / 2 * 2);
  const Vec swapped = hn::Shuffle2301(load(sums, row / 2 * 2 + 1));
  return row % 2 == 0 ? hn::OddEven(swapped, straight) : hn::OddEven(straight, swapped);
}
#endif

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
    for_each_part(depth_, kStretch, 1, [&](Range depth) {
      for (Index row = 0; row < padded_;) {
        const Index height = padded_ - row == 16 ? 8 : std::min<Index>(12, padded_ - row);
        visit(Range{row, row + height}, depth);
        row += height;
      }
    });
  }

  template <Index kRows>
  HWY_NOINLINE void multiply_rows(Index first, Range depth, const float* weights, const float* bias,
                                  const float* in, const Outlet out, float* partial) const {
    Vec sums[kRows];
    CUBIMAX_UNROLL for (Index i = 0; i < kRows; ++i) sums[i] =
        depth.begin > 0 ? load(partial, first + i) : splat(0);
    const float* const last = in + depth.end * kLanes;
    _Pragma("GCC unroll 2") for (in += depth.begin * kLanes; in != last; in += kLanes, weights += kRows) {
      add_crossed(weights, load(in, 0), sums);
    }
    CUBIMAX_UNROLL for (Index i = 0; i < kRows; ++i) store(sums[i], partial, first + i);
    if (depth.end < depth_) return;
    const Index end = std::min(first + kRows, rows_);
    for (Index row = first; row < end; ++row)
      emit(out, row, hn::Add(uncrossed(partial, row), bias_of(bias, row)));
  }

  Index rows_;
  Index padded_;
  Index depth_;
};

/// gradient[row][column] += Σ deltas[k][row] samples[k][column], in the order of k.
struct OuterSum {
  Index units;
  Index fan_in;
  Index sample_stride;
  Index depth;
  const float* deltas;
  const float* samples;
  float* gradient;
};

/// Its part in `kRows` rows, along which it streams. Returns the columns that are left.
template <Index kRows, Index kWidth, Index kVectors>
HWY_INLINE Range add_outer_columns(const OuterSum& p, Index row, Range columns) {
  const hn::CappedTag<float, kWidth> tag;
  for (; columns.size() >= kVectors * kWidth; columns.begin += kVectors * kWidth) {
    hn::Vec<decltype(tag)> sums[kRows * kVectors];
    float* corner = p.gradient + row * p.fan_in + columns.begin;
    CUBIMAX_UNROLL for (Index i = 0; i < kRows * kVectors; ++i) {
      const float* place = corner + i / kVectors * p.fan_in + i % kVectors * kWidth;
      sums[i] = hn::LoadU(tag, place);
      if (i % kVectors * kWidth % 16 == 0) __builtin_prefetch(place + kRows * p.fan_in, 1);
    }
    const float* delta = p.deltas + row;
    const float* sample = p.samples + columns.begin;
    Index k = p.depth;
    do {
      CUBIMAX_UNROLL for (Index i = 0; i < kRows * kVectors; ++i) {
        sums[i] = hn::MulAdd(hn::Set(tag, delta[i / kVectors]),
                             hn::LoadU(tag, sample + i % kVectors * kWidth), sums[i]);
      }
      delta += p.units;
      sample += p.sample_stride;
    } while (--k > 0);
    CUBIMAX_UNROLL for (Index i = 0; i < kRows * kVectors; ++i) {
      hn::StoreU(sums[i], tag, corner + i / kVectors * p.fan_in + i % kVectors * kWidth);
    }
  }
  return columns;
}

/// Its part in the rows from `row` on, as far as they make whole blocks. Returns the first row that is left.
template <Index kRows>
HWY_NOINLINE Index add_outer_rows(const OuterSum p, Index row, Range columns) {
  for (; row + kRows <= p.units; row += kRows) {
    Range left = add_outer_columns<kRows, kLanes, kRun>(p, row, columns);
    left = add_outer_columns<kRows, kLanes, 2>(p, row, left);
    left = add_outer_columns<kRows, kLanes, 1>(p, row, left);
    add_outer_columns<kRows, 1, 1>(p, row, left);
  }
  return row;
}

/// One sample's share in a row of the gradient.
struct RowTerm {
  float delta;
  const float* sample;
};

/// row += Σ delta sample, in the order of the terms. Returns the columns that are left.
template <Index kTerms, Index kWidth, Index kVectors>
HWY_INLINE Range add_to_columns(const RowTerm* terms, Range columns, float* row, Index ahead) {
  const hn::CappedTag<float, kWidth> tag;
  hn::Vec<decltype(tag)> deltas[kTerms];
  const float* samples[kTerms];
  CUBIMAX_UNROLL for (Index k = 0; k < kTerms; ++k) {
    deltas[k] = hn::Set(tag, terms[k].delta);
    samples[k] = terms[k].sample;
  }
  for (; columns.size() >= kVectors * kWidth; columns.begin += kVectors * kWidth) {
    hn::Vec<decltype(tag)> sums[kVectors];
    CUBIMAX_UNROLL for (Index i = 0; i < kVectors; ++i) {
      const float* place = row + columns.begin + i * kWidth;
      sums[i] = hn::LoadU(tag, place);
      if (i * kWidth % 16 == 0) __builtin_prefetch(place + ahead, 1);
    }
    CUBIMAX_UNROLL for (Index i = 0; i < kTerms * kVectors; ++i) {
      const float* sample = samples[i / kVectors] + columns.begin + i % kVectors * kWidth;
      sums[i % kVectors] = hn::MulAdd(deltas[i / kVectors], hn::LoadU(tag, sample), sums[i % kVectors]);
    }
    CUBIMAX_UNROLL for (Index i = 0; i < kVectors; ++i)
        hn::StoreU(sums[i], tag, row + columns.begin + i * kWidth);
  }
  return columns;
}

template <Index kTerms>
HWY_NOINLINE void add_to_row(const RowTerm* terms, Range columns, float* row, Index ahead) {
  columns = add_to_columns<kTerms, kLanes, 4>(terms, columns, row, ahead);
  columns = add_to_columns<kTerms, kLanes, 1>(terms, columns, row, ahead);
  add_to_columns<kTerms, 1, 1>(terms, columns, row, ahead);
}

/// The whole sum row by row, without the deltas that are 0. It has the same bits as the sum by blocks.
inline void add_nonzero_rows(const OuterSum& p) {
  constexpr Index kMostTerms = 8;
  constexpr Index kColumns = 6400 / kMostTerms;  // So much of each sample stays in the first-level cache.
  for_each_part(p.fan_in, kColumns, 4 * kLanes, [&](Range columns) {
    for_each_step({0, p.depth}, kMostTerms, [&](Range some) {
      for (Index row = 0; row < p.units; ++row) {
        RowTerm terms[kMostTerms];
        Index count = 0;
        for (Index k = some.begin; k < some.end; ++k) {
          terms[count] = {p.deltas[k * p.units + row], p.samples + k * p.sample_stride};
          count += terms[count].delta != 0 ? 1 : 0;
        }
        if (count == 0) continue;
        with_length<kMostTerms>(count, row, [&](auto length, Index /*row*/) {
          add_to_row<decltype(length)::value>(terms, columns, p.gradient + row * p.fan_in, 2 * p.fan_in);
        });
      }
    });
  });
}

class DenseKernel final : public LinearKernel {
 public:
  explicit DenseKernel(const DenseGeometry& g)
      : g_(g), forward_(g.units, g.fan_in), backward_(g.fan_in, g.units) {}

  Index packed_size() const override { return forward_.size() + backward_.size(); }
  Index scratch_size() const override {
    return std::max({forward_.scratch_size(), backward_.scratch_size(),
                     g_.tokens * (staggered_floats(g_.fan_in) + 2 * g_.units) * kLanes});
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
    constexpr Index kTogether = 16;
    constexpr Index kColumns = 384;  // So much of each sample stays in the first-level cache.
    const Index outputs = g_.tokens * g_.units;
    const Index stride = g_.tokens == 1 ? staggered_floats(g_.fan_in) : g_.fan_in;
    float* const deltas = scratch + outputs * kLanes;
    float* const samples = deltas + outputs * kLanes;
    for (Index i = 0; i < outputs; ++i) store(hn::Mul(load(factors, 0), load(delta, i)), scratch, i);
    tile_to_samples(outputs, scratch, deltas);
    tile_to_samples(g_.tokens * g_.fan_in, in, samples, g_.tokens * stride);
    for_each_step({lanes.begin * g_.tokens, lanes.end * g_.tokens}, kTogether, [&](Range k) {
      const OuterSum sum{
          g_.units, g_.fan_in, stride, k.size(), deltas + k.begin * g_.units, samples + k.begin * stride,
          gradient};
      // After ReLU, about half of the deltas are 0. Skipping them pays in long rows.
      const Index count = k.size() * g_.units;
      if (g_.fan_in >= 256 && 5 * std::count(sum.deltas, sum.deltas + count, 0.0F) >= 2 * count)
        return add_nonzero_rows(sum);
      for_each_step({0, g_.fan_in}, kColumns, [&](Range columns) {
        add_outer_rows<1>(sum, add_outer_rows<kPanel>(sum, 0, columns), columns);
      });
    });
  }

 private:
  DenseGeometry g_;
  PackedMatrix forward_;
  PackedMatrix backward_;
};

}  // namespace cubimax::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
