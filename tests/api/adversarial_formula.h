#pragma once

#include <cubimax/cubimax.h>

/// The built-in adversarial problem as a user would write it: linear, or with one hidden layer of softplus.
struct AdversarialFormula {
  cubimax::Index hidden = 0;
  double penalty = 2;
  cubimax::Index classes = 0;
  cubimax::Index columns = 0;

  template <class T>
  static std::vector<T> layer(cubimax::Vec<T> weights, cubimax::Vec<T> in, std::size_t units) {
    std::vector<T> out(&weights[units * in.size()], &weights[units * in.size()] + units);
    for (std::size_t unit = 0; unit < units; ++unit) {
      for (std::size_t j = 0; j < in.size(); ++j) out[unit] += weights[unit * in.size() + j] * in[j];
    }
    return out;
  }

  template <class T>
  T operator()(cubimax::Vec<T> x, cubimax::Vec<T> y, const cubimax::Sample& sample) const {
    std::vector<T> values = layer(x, y, hidden > 0 ? hidden : classes);
    if (hidden > 0) {
      for (T& value : values) value = value > 0 ? value + log1p(exp(-value)) : log1p(exp(value));
      values = layer<T>(x.subspan(hidden * (columns + 1)), values, classes);
    }
    const T largest = *std::ranges::max_element(values);
    T total = 0;
    for (const T& value : values) total += exp(value - largest);
    T distance = 0;
    for (std::size_t j = 0; j < y.size(); ++j)
      distance += (y[j] - sample.features[j]) * (y[j] - sample.features[j]);
    return largest + log(total) - values[static_cast<std::size_t>(sample.label)] - penalty * distance;
  }

  cubimax::Dimensions dimensions(const cubimax::DataInfo& data) {
    classes = std::ssize(data.classes);
    columns = data.columns;
    return {hidden > 0 ? hidden * (columns + 1) + classes * (hidden + 1) : classes * (columns + 1), columns};
  }
  std::vector<cubimax::Parameter> parameters() {
    return {{"hidden", &hidden, ""}, {"penalty", &penalty, ""}};
  }
  static void start_x(std::span<double> x) {
    for (std::size_t i = 0; i < x.size(); ++i) x[i] = 0.1 * sin(static_cast<double>(i * i));
  }
  static void start_y(std::span<double> y, const cubimax::Sample& sample) {
    std::ranges::copy(sample.features, y.begin());
  }

  static cubimax::Traits traits() { return {"adversarial-formula", cubimax::Labels::classes, true}; }
};
