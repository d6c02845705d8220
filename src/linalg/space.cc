#include "linalg/space.h"

namespace cubimax {
namespace {

/// Lanes beyond the systems get 0.
LaneValues lanes_of(const Numbers& numbers) {
  LaneValues values;
  for (Index i = 0; i < numbers.size(); ++i) values[i] = static_cast<float>(numbers[i]);
  return values;
}

}  // namespace

Numbers Space::dot(const Stack& a, const Stack& b) const {
  Numbers result(systems_);
  if (lanes_ != nullptr) {
    LaneValues values;
    lanes_->lane_dot(size_, a.narrow.data(), b.narrow.data(), values.data());
    std::copy_n(values.begin(), systems_, result.begin());
    return result;
  }
  if (size_ == 1) return a.wide.array().head(systems_) * b.wide.array().head(systems_);
  for (Index i = 0; i < systems_; ++i)
    result[i] = a.wide.segment(i * size_, size_).dot(b.wide.segment(i * size_, size_));
  return result;
}

void Space::combine(const Numbers& alpha, const Stack& a, const Numbers& beta, const Stack& b,
                    Stack& out) const {
  if (lanes_ != nullptr) {
    out.narrow.resize(size_ * lanes_->lanes());
    return lanes_->lane_combine(size_, lanes_of(alpha).data(), a.narrow.data(), lanes_of(beta).data(),
                                b.narrow.data(), out.narrow.data());
  }
  out.wide.resize(size_ * systems_);
  if (size_ == 1) {
    out.wide = alpha * a.wide.array() + beta * b.wide.array();
    return;
  }
  for (Index i = 0; i < systems_; ++i) {
    out.wide.segment(i * size_, size_) =
        alpha[i] * a.wide.segment(i * size_, size_) + beta[i] * b.wide.segment(i * size_, size_);
  }
}

Numbers Space::normalize(Stack& a) const {
  Numbers lengths = dot(a, a).sqrt();
  scale((lengths > 0).select(lengths.inverse(), 0), a, a);
  return lengths;
}

void Space::set_zero(Stack& out) const {
  if (lanes_ != nullptr) return out.narrow.assign(size_ * lanes_->lanes(), 0);
  out.wide.setZero(size_ * systems_);
}

void Space::fill(const Vector& vector, Stack& out) const {
  if (lanes_ == nullptr) {
    out.wide = vector.replicate(systems_, 1);
    return;
  }
  const Index lanes = lanes_->lanes();
  out.narrow.resize(size_ * lanes);
  for (Index i = 0; i < size_; ++i) std::fill_n(&out.narrow[i * lanes], lanes, static_cast<float>(vector[i]));
}

}  // namespace cubimax
