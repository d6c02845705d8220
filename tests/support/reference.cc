#include "support/reference.h"

#include <cmath>
#include <numeric>

namespace cubimax {
namespace {

using Wide = long double;

struct Image {
  Index channels;
  Index height;
  Index width;
  Precise values;
};

Precise activated(Activation kind, Precise values) {
  for (Wide& z : values) {
    if (kind == Activation::softplus) {
      z = std::log1p(std::exp(z));
    } else if (z < 0) {
      z = kind == Activation::elu ? std::expm1(z) : 0;
    }
  }
  return values;
}

Wide correlation(const Image& in, const Wide* weights, Index y, Index x) {
  Wide sum = 0;
  for (Index i = 0; i < in.channels * 25; ++i) {
    sum += weights[i] * in.values[(i / 25 * in.height + y + i / 5 % 5) * in.width + x + i % 5];
  }
  return sum;
}

/// Takes its parameters from `x`, and moves it past them.
Image convolved_and_pooled(const Image& in, Index filters, const Wide*& x) {
  Image out{filters, (in.height - 4) / 2, (in.width - 4) / 2};
  out.values.resize(filters * out.height * out.width);
  const Wide* bias = x + filters * in.channels * 25;
  for (Index i = 0; i < out.values.size(); ++i) {
    const Index filter = i / (out.height * out.width);
    const Index top = 2 * (i / out.width % out.height);
    const Index left = 2 * (i % out.width);
    const Wide* weights = x + filter * in.channels * 25;
    out.values[i] =
        bias[filter] +
        std::max({correlation(in, weights, top, left), correlation(in, weights, top, left + 1),
                  correlation(in, weights, top + 1, left), correlation(in, weights, top + 1, left + 1)});
  }
  x = bias + filters;
  return out;
}

Precise affine(const Precise& in, Index outputs, const Wide*& x) {
  Precise out(outputs);
  for (Index o = 0; o < outputs; ++o) {
    out[o] = std::inner_product(in.begin(), in.end(), x + o * in.size(), x[outputs * in.size() + o]);
  }
  x += outputs * (in.size() + 1);
  return out;
}

Precise logits_of(const NetworkSpec& spec, const Wide* x, Precise values) {
  std::vector<Index> hidden = spec.model == Model::mlp ? spec.hidden : std::vector<Index>();
  if (spec.model == Model::cnn) {
    Image image{spec.sample_shape[0], spec.sample_shape[1], spec.sample_shape[2], values};
    for (const Index filters : {10, 20}) {
      image = convolved_and_pooled(image, filters, x);
      values = image.values = activated(spec.activation, image.values);
    }
    hidden = {50};
  }
  for (const Index width : hidden) values = activated(spec.activation, affine(values, width, x));
  return affine(values, spec.classes, x);
}

}  // namespace

Function reference_objective(const NetworkSpec& spec, const Vector& features, Index label, double penalty) {
  return [=](const Precise& point) {
    const Precise input = point.tail(features.size());
    const Precise logits = logits_of(spec, point.data(), input);
    return std::log(logits.array().exp().sum()) - logits[label] -
           penalty * (input - features.cast<Wide>()).squaredNorm();
  };
}

Vector joined(const Vector& first, const Vector& second) {
  Vector both(first.size() + second.size());
  both << first, second;
  return both;
}

double slope(const Function& f, const Vector& point, const Vector& a, Wide step) {
  const Precise p = point.cast<Wide>();
  const Precise da = step * a.cast<Wide>();
  return static_cast<double>((f(p + da) - f(p - da)) / (2 * step));
}

double curvature(const Function& f, const Vector& point, const Vector& a, const Vector& b, Wide step) {
  const Precise p = point.cast<Wide>();
  const Precise da = step * a.cast<Wide>();
  const Precise db = step * b.cast<Wide>();
  return static_cast<double>((f(p + da + db) - f(p + da - db) - f(p - da + db) + f(p - da - db)) /
                             (4 * step * step));
}

Vector numeric_gradient(const Function& f, const Vector& point) {
  Vector gradient(point.size());
  for (Index i = 0; i < point.size(); ++i) gradient[i] = slope(f, point, Vector::Unit(point.size(), i));
  return gradient;
}

Matrix numeric_hessian(const Function& f, const Vector& point) {
  const Index n = point.size();
  Matrix hessian(n, n);
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j <= i; ++j) {
      hessian(i, j) = hessian(j, i) = curvature(f, point, Vector::Unit(n, i), Vector::Unit(n, j));
    }
  }
  return hessian;
}

}  // namespace cubimax
