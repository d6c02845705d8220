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

  Index conv_packed_size(const ConvShape& shape) const override {
    return shape.filters * shape.filter_size();
  }
  Index conv_scratch_size(const ConvShape& /*shape*/) const override { return 0; }

  void conv_pack(const ConvShape& shape, const float* weights, float* packed) const override {
    std::copy_n(weights, conv_packed_size(shape), packed);
  }

  void conv_forward(const Convolution& conv, const float* bias, float floor, const float* in, float* out,
                    float* choice) const override {
    for (Index i = 0; i < conv.shape.outputs() * lanes_; ++i) {
      float entries[4];
      for (Index entry = 0; entry < 4; ++entry) entries[entry] = correlate(conv, in, i, entry);
      const float* largest = std::max_element(entries, entries + 4);
      out[i] = std::max(*largest + bias[i / lanes_ / conv.shape.windows()], floor);
      choice[i] = static_cast<float>(largest - entries);
    }
  }

  void conv_tangent(const Convolution& conv, const float* in, const float* choice,
                    float* out) const override {
    for (Index i = 0; i < conv.shape.outputs() * lanes_; ++i) {
      out[i] += correlate(conv, in, i, static_cast<Index>(choice[i]));
    }
  }

  void conv_backward(const Convolution& conv, const float* delta, const float* choice,
                     float* in_delta) const override {
    for (Index i = 0; i < conv.shape.outputs() * lanes_; ++i) {
      for_each_tap(conv.shape, i / lanes_, static_cast<Index>(choice[i]),
                   [&](Index weight, Index channel, Index pixel) {
                     in_delta[input_index(conv.shape, channel, pixel, i % lanes_)] +=
                         conv.packed[weight] * delta[i];
                   });
    }
  }

  void conv_lane_gradients(const ConvShape& shape, float* /*scratch*/, const float* in, const float* delta,
                           const float* choice, float* gradients) const override {
    std::fill_n(gradients, shape.filters * shape.filter_size() * lanes_, 0.0F);
    for (Index i = 0; i < shape.outputs() * lanes_; ++i) {
      const Index lane = i % lanes_;
      for_each_tap(
          shape, i / lanes_, static_cast<Index>(choice[i]), [&](Index weight, Index channel, Index pixel) {
            gradients[weight * lanes_ + lane] += delta[i] * in[input_index(shape, channel, pixel, lane)];
          });
    }
  }

  Index conv_sample_size(const ConvShape& shape) const override { return shape.inputs(); }

  void conv_to_samples(const ConvShape& shape, const float* in, float* samples) const override {
    std::copy_n(in, shape.inputs() * lanes_, samples);
  }

  void conv_weight_gradient(const ConvShape& shape, float* /*scratch*/, const float* samples,
                            const float* delta, const float* choice, Range lanes,
                            float* gradient) const override {
    for (Index lane = lanes.begin; lane < lanes.end; ++lane) {
      for (Index output = 0; output < shape.outputs(); ++output) {
        const Index i = output * lanes_ + lane;
        for_each_tap(shape, output, static_cast<Index>(choice[i]),
                     [&](Index weight, Index channel, Index pixel) {
                       gradient[weight] += delta[i] * samples[input_index(shape, channel, pixel, lane)];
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

  void to_tile(Index features, Index count, const float* samples, float* tile) const override {
    for (Index i = 0; i < features * lanes_; ++i) {
      tile[i] = samples[std::min(i % lanes_, count - 1) * features + i / lanes_];
    }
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

  void apply(Elementary function, std::span<double> values) const override {
    for (double& value : values) {
      if (function == Elementary::exp) value = std::exp(value);
      if (function == Elementary::expm1) value = std::expm1(value);
      if (function == Elementary::log1p) value = std::log1p(value);
    }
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
  float correlate(const Convolution& conv, const float* in, Index i, Index entry) const {
    float sum = 0;
    for_each_tap(conv.shape, i / lanes_, entry, [&](Index weight, Index channel, Index pixel) {
      sum += conv.packed[weight] * in[input_index(conv.shape, channel, pixel, i % lanes_)];
    });
    return sum;
  }

  Index lanes_;
};

}  // namespace

std::unique_ptr<Kernels> plain_kernels(Index lanes) { return std::make_unique<PlainKernels>(lanes); }

}  // namespace cubimax
