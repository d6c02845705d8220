// Highway compiles this file once for each instruction set, and picks one at run time.

#include "kernels/vector_kernels.h"

#include <algorithm>
#include <array>
#include <stdexcept>
#include <tuple>

#include "kernels/kernels.h"

// The same sets as simd.cc has.
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV | HWY_SSSE3)
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/vector_kernels.cc"
#include <hwy/foreach_target.h>
// It must follow that one.
#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

// Arrays of accumulators stay in registers only if every loop over them is unrolled.
#define CUBIMAX_UNROLL _Pragma("GCC unroll 32")

HWY_BEFORE_NAMESPACE();
namespace cubimax::float64::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

/// The loops for one width of register. A row that doesn't fill its last register ends with one that overlaps
/// the one before. A row shorter than a register goes to `Loops<1>`.
template <std::size_t MostLanes>
struct Loops {
  using Tag = hn::CappedTag<double, MostLanes>;
  using Pack = hn::Vec<Tag>;
  static constexpr Index kLanes = static_cast<Index>(hn::MaxLanes(Tag()));

  static HWY_INLINE Pack load(const double* from) { return hn::LoadU(Tag(), from); }
  static HWY_INLINE void store(Pack pack, double* to) { hn::StoreU(pack, Tag(), to); }
  static HWY_INLINE Pack splat(double value) { return hn::Set(Tag(), value); }
  static HWY_INLINE double total(Pack pack) { return hn::GetLane(hn::SumOfLanes(Tag(), pack)); }
  /// The lanes of a row's last register that the whole ones have covered.
  static HWY_INLINE auto overlap(Index size) { return hn::FirstN(Tag(), kLanes - size % kLanes); }

  static double dot(Index size, const double* a, const double* b) {
    constexpr Index kChains = 4;
    Pack sums[kChains] = {splat(0), splat(0), splat(0), splat(0)};
    Index j = 0;
    for (; j + kChains * kLanes <= size; j += kChains * kLanes) {
      CUBIMAX_UNROLL
      for (Index k = 0; k < kChains; ++k)
        sums[k] = hn::MulAdd(load(a + j + k * kLanes), load(b + j + k * kLanes), sums[k]);
    }
    for (; j + kLanes <= size; j += kLanes) sums[0] = hn::MulAdd(load(a + j), load(b + j), sums[0]);
    if (j < size) {
      const Pack last = hn::Mul(load(a + size - kLanes), load(b + size - kLanes));
      sums[1] = hn::Add(sums[1], hn::IfThenZeroElse(overlap(size), last));
    }
    return total(hn::Add(hn::Add(sums[0], sums[1]), hn::Add(sums[2], sums[3])));
  }

  // These two compute the last register first, from what `out` held before.
  static void combine(Index size, const double* a, double factor, const double* b, double* out) {
    const Index last = size - kLanes;
    const Pack end = hn::MulAdd(splat(factor), load(b + last), load(a + last));
    for (Index j = 0; j < last; j += kLanes)
      store(hn::MulAdd(splat(factor), load(b + j), load(a + j)), out + j);
    store(end, out + last);
  }

  static HWY_INLINE Pack plus_product(const double* a, const double* b, const double* sum) {
    return hn::MulAdd(hn::IfThenZeroElse(hn::Eq(load(b), splat(0)), load(a)), load(b), load(sum));
  }
  static void add_product(Index size, const double* a, const double* b, double* out) {
    const Index last = size - kLanes;
    const Pack end = plus_product(a + last, b + last, out + last);
    for (Index j = 0; j < last; j += kLanes) store(plus_product(a + j, b + j, out + j), out + j);
    store(end, out + last);
  }

  template <Index Rows>
  static HWY_INLINE void add_row_products(Index columns, const double* matrix, const double* a, double* out) {
    Pack sums[Rows];
    CUBIMAX_UNROLL
    for (Index i = 0; i < Rows; ++i) sums[i] = splat(0);
    Index j = 0;
    for (; j + kLanes <= columns; j += kLanes) {
      const Pack factor = load(a + j);
      CUBIMAX_UNROLL
      for (Index i = 0; i < Rows; ++i) sums[i] = hn::MulAdd(load(matrix + i * columns + j), factor, sums[i]);
    }
    if (j < columns) {
      const Pack factor = load(a + columns - kLanes);
      const auto covered = overlap(columns);
      CUBIMAX_UNROLL
      for (Index i = 0; i < Rows; ++i) {
        const Pack last = hn::Mul(load(matrix + (i + 1) * columns - kLanes), factor);
        sums[i] = hn::Add(sums[i], hn::IfThenZeroElse(covered, last));
      }
    }
    CUBIMAX_UNROLL
    for (Index i = 0; i < Rows; ++i) out[i] += total(sums[i]);
  }

  static void add_matrix_product(MatrixShape shape, const double* matrix, const double* a, double* out) {
    const auto [rows, columns] = shape;
    Index i = 0;
    for (; i + 8 <= rows; i += 8) add_row_products<8>(columns, matrix + i * columns, a, out + i);
    for (; i < rows; ++i) out[i] += dot(columns, matrix + i * columns, a);
  }

  /// Σ left_k right_kᵀ, for a tile of the result from row i and column j.
  struct OuterSum {
    MatrixShape shape;
    Index count;
    const double* left;
    const double* right;
    double* out;

    template <Index Rows, Index Packs, bool Overlapping = false>
    HWY_INLINE void add_tile(Index i, Index j) const {
      const auto [rows, columns] = shape;
      double* corner = out + i * columns + j;
      Pack sums[Rows * Packs];
      CUBIMAX_UNROLL
      for (Index t = 0; t < Rows * Packs; ++t)
        sums[t] = load(corner + t / Packs * columns + t % Packs * kLanes);
      for (Index k = 0; k < count; ++k) {
        CUBIMAX_UNROLL
        for (Index t = 0; t < Rows * Packs; ++t) {
          sums[t] = hn::MulAdd(splat(left[k * rows + i + t / Packs]),
                               load(right + k * columns + j + t % Packs * kLanes), sums[t]);
        }
      }
      CUBIMAX_UNROLL
      for (Index t = 0; t < Rows * Packs; ++t) {
        double* place = corner + t / Packs * columns + t % Packs * kLanes;
        store(Overlapping ? hn::IfThenElse(overlap(columns), load(place), sums[t]) : sums[t], place);
      }
    }

    template <Index Rows, Index Packs, bool Overlapping = false>
    HWY_INLINE void add_strip(Index j) const {
      Index i = 0;
      for (; i + Rows <= shape.rows; i += Rows) add_tile<Rows, Packs, Overlapping>(i, j);
      for (; i < shape.rows; ++i) add_tile<1, Packs, Overlapping>(i, j);
    }

    /// Adds the columns from j on in strips of that width, and returns the first one that is left.
    template <Index Rows, Index Packs>
    HWY_INLINE Index add_strips(Index j) const {
      for (; j + Packs * kLanes <= shape.columns; j += Packs * kLanes) add_strip<Rows, Packs>(j);
      return j;
    }
  };

  static void add_outer_products(MatrixShape shape, Index count, const double* left, const double* right,
                                 double* out) {
    const OuterSum sum{shape, count, left, right, out};
    Index j = 0;
    if (shape.rows == 1) {
      j = sum.template add_strips<1, 4>(sum.template add_strips<1, 8>(j));
      j = sum.template add_strips<1, 2>(j);
    } else {
      j = sum.template add_strips<4, 3>(j);
    }
    j = sum.template add_strips<8, 1>(j);
    if (j < shape.columns) sum.template add_strip<8, 1, true>(shape.columns - kLanes);
  }
};

using Wide = Loops<8>;
using Narrow = Loops<1>;
using Pack = Wide::Pack;

/// A function with its first and second derivatives.
struct Curve {
  Pack value;
  Pack slope;
  Pack bend;
};

/// Highway's exp and log hold only for moderate arguments, and drop a NaN. The C library takes the others.
HWY_NOINLINE Pack lane_by_lane(double (*function)(double), Pack a) {
  std::array<double, Wide::kLanes> lanes{};
  Wide::store(a, lanes.data());
  for (double& lane : lanes) lane = function(lane);
  return Wide::load(lanes.data());
}

HWY_INLINE Pack exp_of(Pack a) {
  if (hn::AllTrue(Wide::Tag(), hn::Le(hn::Abs(a), Wide::splat(700)))) return hn::Exp(Wide::Tag(), a);
  return lane_by_lane(::exp, a);
}

HWY_INLINE Pack log_of(Pack a) {
  const auto moderate = hn::And(hn::Ge(a, Wide::splat(1e-300)), hn::Le(a, Wide::splat(1e300)));
  return hn::AllTrue(Wide::Tag(), moderate) ? hn::Log(Wide::Tag(), a) : lane_by_lane(::log, a);
}

template <Elementwise Function>
HWY_INLINE Curve curve_at(Pack a) {
  const Pack zero = Wide::splat(0);
  const Pack one = Wide::splat(1);
  const auto negative = hn::Le(a, zero);
  if constexpr (Function == Elementwise::exp) {
    const Pack e = exp_of(a);
    return {e, e, e};
  } else if constexpr (Function == Elementwise::log) {
    const Pack inverse = hn::Div(one, a);
    return {log_of(a), inverse, hn::Neg(hn::Mul(inverse, inverse))};
  } else if constexpr (Function == Elementwise::tanh) {
    const Pack t = hn::IfThenElse(hn::IsNaN(a), a, hn::Tanh(Wide::Tag(), a));
    const Pack slope = hn::NegMulAdd(t, t, one);
    return {t, slope, hn::Mul(hn::Mul(Wide::splat(-2), t), slope)};
  } else if constexpr (Function == Elementwise::relu) {
    return {hn::IfThenZeroElse(negative, a), hn::IfThenZeroElse(negative, one), zero};
  } else {
    const Pack e = exp_of(hn::Neg(hn::Abs(a)));
    const Pack upper = hn::Div(one, hn::Add(one, e));  // sigmoid(|a|)
    const Pack lower = hn::Mul(e, upper);              // sigmoid(−|a|)
    const Pack sigmoid = hn::IfThenElse(negative, lower, upper);
    const Pack slope = hn::Mul(lower, upper);
    if constexpr (Function == Elementwise::sigmoid)
      return {sigmoid, slope, hn::Mul(slope, hn::Sub(hn::IfThenElse(negative, upper, lower), sigmoid))};
    return {hn::Add(hn::IfThenZeroElse(negative, a), hn::Log1p(Wide::Tag(), e)), sigmoid, slope};
  }
}

template <Elementwise Function>
HWY_NOINLINE void each_of(Index size, const double* a, double* values, double* slopes, double* bends) {
  constexpr Index kLanes = Wide::kLanes;
  if (size < kLanes) {
    std::array<std::array<double, kLanes>, 4> padded{};
    for (Index j = 0; j < kLanes; ++j) padded[0][j] = j < size ? a[j] : 1;
    each_of<Function>(kLanes, padded[0].data(), padded[1].data(), padded[2].data(), padded[3].data());
    for (Index j = 0; j < size; ++j)
      std::tie(values[j], slopes[j], bends[j]) = std::tie(padded[1][j], padded[2][j], padded[3][j]);
    return;
  }
  for (Index next = 0; next < size; next += kLanes) {
    const Index j = std::min(next, size - kLanes);
    const Curve curve = curve_at<Function>(Wide::load(a + j));
    Wide::store(curve.value, values + j);
    Wide::store(curve.slope, slopes + j);
    Wide::store(curve.bend, bends + j);
  }
}

class SimdVectorKernels final : public VectorKernels {
 public:
  double dot(Index size, const double* a, const double* b) const override {
    return size < Wide::kLanes ? Narrow::dot(size, a, b) : Wide::dot(size, a, b);
  }

  void combine(Index size, const double* a, double factor, const double* b, double* out) const override {
    if (size >= Wide::kLanes) return Wide::combine(size, a, factor, b, out);
    if (size > 0) Narrow::combine(size, a, factor, b, out);
  }

  void add_scaled(Index size, double factor, const double* a, double* out) const override {
    combine(size, out, factor, a, out);
  }

  void add_product(Index size, const double* a, const double* b, double* out) const override {
    if (size >= Wide::kLanes) return Wide::add_product(size, a, b, out);
    if (size > 0) Narrow::add_product(size, a, b, out);
  }

  void each(Elementwise function, Index size, const double* a, double* values, double* slopes,
            double* bends) const override {
    using enum Elementwise;
    switch (function) {
      case exp:
        return each_of<exp>(size, a, values, slopes, bends);
      case log:
        return each_of<log>(size, a, values, slopes, bends);
      case tanh:
        return each_of<tanh>(size, a, values, slopes, bends);
      case sigmoid:
        return each_of<sigmoid>(size, a, values, slopes, bends);
      case softplus:
        return each_of<softplus>(size, a, values, slopes, bends);
      case relu:
        return each_of<relu>(size, a, values, slopes, bends);
    }
  }

  void add_matrix_product(MatrixShape shape, const double* matrix, const double* a,
                          double* out) const override {
    if (shape.columns < Wide::kLanes) return Narrow::add_matrix_product(shape, matrix, a, out);
    Wide::add_matrix_product(shape, matrix, a, out);
  }

  /// Mᵀ a is the sum of M's rows, each times an entry of a.
  void add_transposed_product(MatrixShape shape, const double* matrix, const double* a,
                              double* out) const override {
    add_outer_products({1, shape.columns}, shape.rows, a, matrix, out);
  }

  void add_outer_products(MatrixShape shape, Index count, const double* left, const double* right,
                          double* out) const override {
    if (shape.columns < Wide::kLanes) return Narrow::add_outer_products(shape, count, left, right, out);
    Wide::add_outer_products(shape, count, left, right, out);
  }
};

VectorKernels* new_vector_kernels() { return new SimdVectorKernels; }

}  // namespace cubimax::float64::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
#include "kernels/dispatch.h"

namespace cubimax {
namespace float64 {

HWY_EXPORT(new_vector_kernels);

VectorKernels* dispatch() { return HWY_DYNAMIC_DISPATCH(new_vector_kernels)(); }

}  // namespace float64

std::unique_ptr<VectorKernels> vector_kernels(const std::string& instruction_set) {
  if (VectorKernels* kernels = dispatch_to(instruction_set, float64::dispatch))
    return std::unique_ptr<VectorKernels>(kernels);
  throw std::logic_error("no vector kernels for " + instruction_set);
}

std::unique_ptr<VectorKernels> vector_kernels() { return vector_kernels(simd_kernels()->name()); }

}  // namespace cubimax
#endif
