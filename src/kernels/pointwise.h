#pragma once

namespace cubimax {

/// A function of each number z alone.
struct Pointwise {
  enum class Kind {
    relu,
    leaky_relu,  ///< z if z > 0, else alpha z
    elu,         ///< z if z > 0, else alpha (exp z − 1)
    softplus,
    tanh,
    sigmoid,
    gelu,       ///< z/2 (1 + erf(z/√2))
    gelu_tanh,  ///< z/2 (1 + tanh(√(2/π) (z + 0.044715 z³)))
    silu,       ///< z sigmoid(z)
    clip,       ///< min(max(z, alpha), beta), where either bound may be infinite
  };

  Kind kind = Kind::relu;
  float alpha = 1;
  float beta = 0;
};

}  // namespace cubimax
