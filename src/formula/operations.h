#pragma once

// The derivatives of each vector operation. vectors.cc has their values.

#include <algorithm>

#include "formula/operation.h"

namespace cubimax::detail {

/// Arithmetic on runs of a Flow, where null is 0 or isn't wanted.
namespace runs {

inline double dot(Index size, const double* a, const double* b) {
  return a != nullptr && b != nullptr ? formula_kernels().dot(size, a, b) : 0;
}
inline void add_scaled(Index size, double factor, const double* a, double* out) {
  if (factor != 0 && a != nullptr && out != nullptr) formula_kernels().add_scaled(size, factor, a, out);
}
inline void add_product(Index size, const double* a, const double* b, double* out) {
  if (a != nullptr && b != nullptr && out != nullptr) formula_kernels().add_product(size, a, b, out);
}

}  // namespace runs

struct SparseRow {
  Index size = 0;
  const double* values = nullptr;
  const std::int32_t* columns = nullptr;

  double dot(const double* dense) const {
    double even = 0;
    double odd = 0;
    for (Index k = 1; k < size; k += 2) {
      even += values[k - 1] * dense[columns[k - 1]];
      odd += values[k] * dense[columns[k]];
    }
    if (size % 2 == 1) even += values[size - 1] * dense[columns[size - 1]];
    return even + odd;
  }
  void add_to(double factor, double* dense) const {
    for (Index k = 0; k < size; ++k) dense[columns[k]] += factor * values[k];
  }
};

/// Makes consecutive nodes of a vector of any Reals.
struct Gather final : Operation {
  struct Source {
    Node node;
    double slope;
  };
  explicit Gather(std::span<const Source> all) : sources(all) {}

  void forward(const Tangents& t, double* out) const override {
    for (const Source& source : sources) *out++ = times(source.slope, t[source.node]);
  }
  void backward(const double* w, Sink& sink) const override {
    for (const Source& source : sources) sink.nodes[source.node] += times(source.slope, *w++);
  }

  std::span<const Source> sources;
};

/// An operation on two vectors of one size.
struct Binary : Operation {
  struct Operands {
    Index size;
    Operand a;
    Operand b;
  };
  explicit Binary(const Operands& both) : size(both.size), a(both.a), b(both.b) {}

  Index size;
  Operand a;
  Operand b;

 protected:
  ~Binary() = default;
};

struct Dot final : Binary {
  using Binary::Binary;

  void forward(const Tangents& t, double* out) const override {
    *out = runs::dot(size, t.run(a.first), b.values) + runs::dot(size, a.values, t.run(b.first));
  }
  void backward(const double* w, Sink& sink) const override {
    runs::add_scaled(size, *w, b.values, sink.nodes.run(a.first));
    runs::add_scaled(size, *w, a.values, sink.nodes.run(b.first));
  }
  void bend(const double* w, const Tangents& t, const double* /*own*/, Sink& sink) const override {
    runs::add_scaled(size, *w, t.run(b.first), sink.nodes.run(a.first));
    runs::add_scaled(size, *w, t.run(a.first), sink.nodes.run(b.first));
  }
};

struct SparseDot final : Operation {
  SparseDot(Node dense, const SparseRow& sparse) : first(dense), row(sparse) {}

  void forward(const Tangents& t, double* out) const override {
    const double* tangents = t.run(first);
    *out = tangents != nullptr ? row.dot(tangents) : 0;
  }
  void backward(const double* w, Sink& sink) const override {
    if (double* out = sink.nodes.run(first)) row.add_to(*w, out);
  }

  Node first;
  SparseRow row;
};

struct Total final : Operation {
  Total(Index count, Node a) : size(count), first(a) {}

  void forward(const Tangents& t, double* out) const override {
    const double* tangents = t.run(first);
    *out = tangents != nullptr ? of(size, tangents) : 0;
  }
  void backward(const double* w, Sink& sink) const override {
    const double each = *w;
    if (double* out = sink.nodes.run(first)) std::for_each_n(out, size, [=](double& sum) { sum += each; });
  }
  static double of(Index count, const double* values) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (Index j = 0; j < count; ++j) sum += values[j];
    return sum;
  }

  Index size;
  Node first;
};

struct SquaredDistance final : Binary {
  SquaredDistance(const Operands& both, const double* difference) : Binary(both), gap(difference) {}

  void forward(const Tangents& t, double* out) const override {
    *out = 2 * (runs::dot(size, gap, t.run(a.first)) - runs::dot(size, gap, t.run(b.first)));
  }
  void backward(const double* w, Sink& sink) const override { spread(2 * *w, gap, sink); }
  void bend(const double* w, const Tangents& t, const double* /*own*/, Sink& sink) const override {
    spread(2 * *w, t.run(a.first), sink);
    spread(-2 * *w, t.run(b.first), sink);
  }
  void spread(double factor, const double* change, Sink& sink) const {
    runs::add_scaled(size, factor, change, sink.nodes.run(a.first));
    runs::add_scaled(size, -factor, change, sink.nodes.run(b.first));
  }

  const double* gap;  ///< a − b
};

/// Its gradient is the softmax p, and its Hessian diag p − p pᵀ.
struct LogSumExp final : Operation {
  LogSumExp(Index count, Node a, const double* softmax) : size(count), first(a), p(softmax) {}

  void forward(const Tangents& t, double* out) const override { *out = runs::dot(size, p, t.run(first)); }
  void backward(const double* w, Sink& sink) const override {
    runs::add_scaled(size, *w, p, sink.nodes.run(first));
  }
  void bend(const double* w, const Tangents& t, const double* own, Sink& sink) const override {
    const double* tangents = t.run(first);
    double* out = sink.nodes.run(first);
    if (tangents == nullptr || out == nullptr || *w == 0) return;
#pragma omp simd
    for (Index j = 0; j < size; ++j) out[j] += *w * p[j] * (tangents[j] - *own);
  }

  Index size;
  Node first;
  const double* p;
};

/// Its Jacobian is diag p − p pᵀ.
struct Softmax final : Operation {
  Softmax(Index count, Node a, const double* softmax) : size(count), first(a), p(softmax) {}

  void forward(const Tangents& t, double* out) const override {
    std::fill_n(out, size, 0);
    add_centred(p, t.run(first), out);
  }
  void backward(const double* w, Sink& sink) const override { add_centred(p, w, sink.nodes.run(first)); }
  void bend(const double* w, const Tangents& /*t*/, const double* own, Sink& sink) const override {
    add_centred(own, w, sink.nodes.run(first));
    runs::add_scaled(size, -runs::dot(size, own, w), p, sink.nodes.run(first));
  }
  /// out += q (w − pᵀw), entry by entry.
  void add_centred(const double* q, const double* w, double* out) const {
    runs::add_product(size, q, w, out);
    runs::add_scaled(size, -runs::dot(size, p, w), q, out);
  }

  Index size;
  Node first;
  const double* p;
};

/// a + sign b.
struct SignedSum final : Binary {
  SignedSum(const Operands& both, double factor) : Binary(both), sign(factor) {}

  void forward(const Tangents& t, double* out) const override {
    std::fill_n(out, size, 0);
    runs::add_scaled(size, 1, t.run(a.first), out);
    runs::add_scaled(size, sign, t.run(b.first), out);
  }
  void backward(const double* w, Sink& sink) const override {
    runs::add_scaled(size, 1, w, sink.nodes.run(a.first));
    runs::add_scaled(size, sign, w, sink.nodes.run(b.first));
  }

  double sign;
};

struct EntryProducts final : Binary {
  using Binary::Binary;

  void forward(const Tangents& t, double* out) const override {
    std::fill_n(out, size, 0);
    runs::add_product(size, b.values, t.run(a.first), out);
    runs::add_product(size, a.values, t.run(b.first), out);
  }
  void backward(const double* w, Sink& sink) const override {
    runs::add_product(size, b.values, w, sink.nodes.run(a.first));
    runs::add_product(size, a.values, w, sink.nodes.run(b.first));
  }
  void bend(const double* w, const Tangents& t, const double* /*own*/, Sink& sink) const override {
    runs::add_product(size, t.run(b.first), w, sink.nodes.run(a.first));
    runs::add_product(size, t.run(a.first), w, sink.nodes.run(b.first));
  }
};

/// The vector a times the one number b.
struct Scaling final : Binary {
  using Binary::Binary;

  void forward(const Tangents& t, double* out) const override {
    std::fill_n(out, size, 0);
    runs::add_scaled(size, *b.values, t.run(a.first), out);
    runs::add_scaled(size, t[b.first], a.values, out);
  }
  void backward(const double* w, Sink& sink) const override {
    runs::add_scaled(size, *b.values, w, sink.nodes.run(a.first));
    if (double* out = sink.nodes.run(b.first)) *out += runs::dot(size, a.values, w);
  }
  void bend(const double* w, const Tangents& t, const double* /*own*/, Sink& sink) const override {
    runs::add_scaled(size, t[b.first], w, sink.nodes.run(a.first));
    if (double* out = sink.nodes.run(b.first)) *out += runs::dot(size, t.run(a.first), w);
  }
};

/// A function of each entry.
struct Mapping final : Operation {
  Mapping(Index count, Node a, const double* first_derivatives, const double* second_derivatives)
      : size(count), first(a), slopes(first_derivatives), bends(second_derivatives) {}

  void forward(const Tangents& t, double* out) const override {
    std::fill_n(out, size, 0);
    runs::add_product(size, slopes, t.run(first), out);
  }
  void backward(const double* w, Sink& sink) const override {
    runs::add_product(size, slopes, w, sink.nodes.run(first));
  }
  void bend(const double* w, const Tangents& t, const double* /*own*/, Sink& sink) const override {
    const double* tangents = t.run(first);
    double* out = sink.nodes.run(first);
    if (tangents == nullptr || out == nullptr) return;
#pragma omp simd
    for (Index j = 0; j < size; ++j) out[j] += times(bends[j], w[j] * tangents[j]);
  }

  Index size;
  Node first;
  const double* slopes;
  const double* bends;
};

/// M a + bias.
struct Affine final : Operation {
  Affine(MatrixShape sizes, Operand weights, Operand vector, Node offsets)
      : shape(sizes), matrix(weights), a(vector), bias(offsets) {}

  void forward(const Tangents& t, double* out) const override {
    std::fill_n(out, shape.rows, 0);
    runs::add_scaled(shape.rows, 1, t.run(bias), out);
    if (const double* change = t.run(matrix.first))
      formula_kernels().add_matrix_product(shape, change, a.values, out);
    if (const double* change = t.run(a.first))
      formula_kernels().add_matrix_product(shape, matrix.values, change, out);
  }
  void backward(const double* w, Sink& sink) const override {
    runs::add_scaled(shape.rows, 1, w, sink.nodes.run(bias));
    spread(w, matrix.values, a.values, sink);
  }
  void bend(const double* w, const Tangents& t, const double* /*own*/, Sink& sink) const override {
    spread(w, t.run(matrix.first), t.run(a.first), sink);
  }
  /// Adds the gradient of wᵀ M a, at those values of M and a.
  void spread(const double* w, const double* weights, const double* vector, Sink& sink) const {
    if (double* out = sink.nodes.run(a.first); out != nullptr && weights != nullptr)
      formula_kernels().add_transposed_product(shape, weights, w, out);
    double* out = sink.nodes.run(matrix.first);
    if (out == nullptr || vector == nullptr) return;
    // Only x's part can wait: the sweep goes on from a result's, and a sample's own y has no other terms.
    if (side_of(matrix.first) == Side::x) return sink.matrices.add(shape, w, vector, out);
    formula_kernels().add_outer_products(shape, 1, w, vector, out);
  }

  MatrixShape shape;
  Operand matrix;
  Operand a;
  Node bias;
};

struct SparseAffine final : Operation {
  SparseAffine(MatrixShape sizes, Node weights, const SparseRow& sparse, Node offsets)
      : shape(sizes), matrix(weights), bias(offsets), row(sparse) {}

  void forward(const Tangents& t, double* out) const override {
    const double* change = t.run(matrix);
    for (Index i = 0; i < shape.rows; ++i)
      out[i] = change != nullptr ? row.dot(change + i * shape.columns) : 0;
    runs::add_scaled(shape.rows, 1, t.run(bias), out);
  }
  void backward(const double* w, Sink& sink) const override {
    runs::add_scaled(shape.rows, 1, w, sink.nodes.run(bias));
    double* out = sink.nodes.run(matrix);
    for (Index i = 0; out != nullptr && i < shape.rows; ++i) row.add_to(w[i], out + i * shape.columns);
  }

  MatrixShape shape;
  Node matrix;
  Node bias;
  SparseRow row;
};

}  // namespace cubimax::detail
