// The plain twins: each kernel as its definition reads, one lane at a time.

#include <algorithm>
#include <cmath>

#include "kernels/kernels.h"

namespace cubimax {
namespace {

/// Calls `visit(weight, channel, pixel)` for each tap under one entry of one output's pooling window.
template <class Visit>
void for_each_tap(const ConvShape& shape, Index output, Index entry, Visit visit) {
  const Index window = output % shape.windows();
  const Index y = 2 * (window / shape.pooled_width()) + entry / 2;
  const Index x = 2 * (window % shape.pooled_width()) + entry % 2;
  Index weight = output / shape.windows() * shape.filter_size();
  for (Index channel = 0; channel < shape.channels; ++channel) {
    for (Index ky = 0; ky < ConvShape::kTaps; ++ky) {
      for (Index kx = 0; kx < ConvShape::kTaps; ++kx) {
        visit(weight++, channel, (y + ky) * shape.width + x + kx);
      }
    }
  }
}

class PlainKernels final : public Kernels {
 public:
  explicit PlainKernels(Index lanes) : lanes_(lanes) {}
  std::string name() const override { return "plain"; }
  Index lanes() const override { return lanes_; }

  void conv_forward(const ConvShape& shape, const float* weights, const float* bias, const float* in,
                    float* out, float* choice) const override {
    for (Index i = 0; i < shape.outputs() * lanes_; ++i) {
      float entries[4];
      for (Index entry = 0; entry < 4; ++entry) entries[entry] = correlate(shape, weights, in, i, entry);
      const float* largest = std::max_element(entries, entries + 4);
      out[i] = *largest + bias[i / lanes_ / shape.windows()];
      choice[i] = static_cast<float>(largest - entries);
    }
  }

  void conv_tangent(const ConvShape& shape, const float* weights, const float* in, const float* choice,
                    float* out) const override {
    for (Index i = 0; i < shape.outputs() * lanes_; ++i) {
      out[i] += correlate(shape, weights, in, i, static_cast<Index>(choice[i]));
    }
  }

  void conv_backward(const ConvShape& shape, const float* weights, const float* delta, const float* choice,
                     float* in_delta) const override {
    for (Index i = 0; i < shape.outputs() * lanes_; ++i) {
      for_each_tap(shape, i / lanes_, static_cast<Index>(choice[i]),
                   [&](Index weight, Index channel, Index pixel) {
                     in_delta[input_index(shape, channel, pixel, i % lanes_)] += weights[weight] * delta[i];
                   });
    }
  }

  void conv_weight_gradient(const ConvShape& shape, const float* samples, const float* delta,
                            const float* choice, Range lanes, float* gradient) const override {
    for (Index lane = lanes.begin; lane < lanes.end; ++lane) {
      for (Index output = 0; output < shape.outputs(); ++output) {
        const Index i = output * lanes_ + lane;
        for_each_tap(shape, output, static_cast<Index>(choice[i]),
                     [&](Index weight, Index channel, Index pixel) {
                       gradient[weight] +=
                           delta[i] * samples[lane * shape.inputs() + pixel * shape.channels + channel];
                     });
      }
    }
  }

  void multiply(const MatrixProduct& p) const override {
    for (Index row = 0; row < p.rows; ++row) {
      for (Index column = 0; column < p.columns; ++column) {
        float& sum = p.c[row * p.columns + column];
        if (!p.accumulate) sum = 0;
        for (Index k = 0; k < p.depth; ++k) {
          sum += p.a.data[row * p.a.row_stride + k * p.a.column_stride] * p.b[k * p.columns + column];
        }
      }
    }
  }

  void to_samples(Index channels, Index pixels, const float* tile, float* samples) const override {
    for (Index i = 0; i < channels * pixels * lanes_; ++i) {
      const Index feature = i / lanes_;
      samples[(i % lanes_ * pixels + feature % pixels) * channels + feature / pixels] = tile[i];
    }
  }

  void to_tile(Index features, const float* samples, float* tile) const override {
    for (Index i = 0; i < features * lanes_; ++i) tile[i] = samples[i % lanes_ * features + i / lanes_];
  }

  void activate(Activation kind, Index features, float* values, float* slope, float* bend) const override {
    for (Index i = 0; i < features * lanes_; ++i) {
      const float z = values[i];
      switch (kind) {
        case Activation::relu:
          values[i] = std::max(z, 0.0F);
          slope[i] = z > 0 ? 1 : 0;
          break;
        case Activation::elu:
          values[i] = z > 0 ? z : std::expm1(z);
          slope[i] = z > 0 ? 1 : std::exp(z);
          bend[i] = z > 0 ? 0 : std::exp(z);
          break;
        case Activation::softplus:
          values[i] = std::max(z, 0.0F) + std::log1p(std::exp(-std::abs(z)));
          slope[i] = 1 / (1 + std::exp(-z));
          bend[i] = slope[i] / (1 + std::exp(z));
          break;
      }
    }
  }

  void product(Index features, const float* a, const float* b, float* out) const override {
    for (Index i = 0; i < features * lanes_; ++i) out[i] = a[i] * b[i];
  }

  void add_product(Index features, const float* a, const float* b, float* out) const override {
    for (Index i = 0; i < features * lanes_; ++i) out[i] += a[i] * b[i];
  }

  void cross_entropy(Index classes, const float* logits, const float* labels, float* probabilities,
                     float* loss, float* delta) const override {
    for (Index lane = 0; lane < lanes_; ++lane) {
      const Index end = classes * lanes_;
      const Index labelled = static_cast<Index>(labels[lane]) * lanes_ + lane;
      float largest = logits[lane];
      for (Index i = lane; i < end; i += lanes_) largest = std::max(largest, logits[i]);
      float total = 0;
      for (Index i = lane; i < end; i += lanes_) total += std::exp(logits[i] - largest);
      for (Index i = lane; i < end; i += lanes_) {
        probabilities[i] = std::exp(logits[i] - largest) / total;
        delta[i] = probabilities[i] - (i == labelled ? 1.0F : 0.0F);
      }
      loss[lane] = std::log(total) - (logits[labelled] - largest);
    }
  }

  void cross_entropy_curvature(Index classes, const float* probabilities, float* tangent) const override {
    std::vector<float> mean(lanes_);
    lane_dot(classes, probabilities, tangent, mean.data());
    for (Index i = 0; i < classes * lanes_; ++i) {
      tangent[i] = probabilities[i] * (tangent[i] - mean[i % lanes_]);
    }
  }

  void lane_sum(Index features, const float* a, float* out) const override {
    std::fill_n(out, lanes_, 0.0F);
    for (Index i = 0; i < features * lanes_; ++i) out[i % lanes_] += a[i];
  }

  void lane_dot(Index features, const float* a, const float* b, float* out) const override {
    std::fill_n(out, lanes_, 0.0F);
    for (Index i = 0; i < features * lanes_; ++i) out[i % lanes_] += a[i] * b[i];
  }

  void lane_combine(Index features, const float* alpha, const float* a, const float* beta, const float* b,
                    float* out) const override {
    for (Index i = 0; i < features * lanes_; ++i) out[i] = alpha[i % lanes_] * a[i] + beta[i % lanes_] * b[i];
  }

 private:
  Index input_index(const ConvShape& shape, Index channel, Index pixel, Index lane) const {
    return (channel * shape.height * shape.width + pixel) * lanes_ + lane;
  }

  /// One entry of the window behind element `i` of the output tile.
  float correlate(const ConvShape& shape, const float* weights, const float* in, Index i, Index entry) const {
    float sum = 0;
    for_each_tap(shape, i / lanes_, entry, [&](Index weight, Index channel, Index pixel) {
      sum += weights[weight] * in[input_index(shape, channel, pixel, i % lanes_)];
    });
    return sum;
  }

  Index lanes_;
};

}  // namespace

std::unique_ptr<Kernels> plain_kernels(Index lanes) { return std::make_unique<PlainKernels>(lanes); }

}  // namespace cubimax
