#pragma once

#include "formula/flow.h"
#include "formula/outer_products.h"

namespace cubimax::detail {

/// A vector whose entries are consecutive nodes, or constants. Its values last as long as the record.
struct Operand {
  const double* values = nullptr;
  Node first = node_at(Side::constants, 0);
};

/// Where a sweep back adds its derivatives.
struct Sink {
  Adjoints nodes;
  OuterProducts& matrices;
};

/// A vector operation r = g(a) in the record, with the Jacobian J. It lives in an Arena. Each pointer below
/// has an entry for each result.
class Operation {
 public:
  /// out = J t.
  virtual void forward(const Tangents& t, double* out) const = 0;
  /// sink += Jᵀ w.
  virtual void backward(const double* w, Sink& sink) const = 0;
  /// sink += ∇²(wᵀg) t. `own` is what `forward` gave.
  virtual void bend(const double* /*w*/, const Tangents& /*t*/, const double* /*own*/, Sink& /*sink*/) const {
  }

 protected:
  ~Operation() = default;
};

}  // namespace cubimax::detail
