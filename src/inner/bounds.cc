#include "inner/bounds.h"

#include "base/error.h"

namespace cubimax {
namespace {

Vector side_of(const std::vector<double>& given, Index size, const char* name) {
  if (given.size() == 1) return Vector::Constant(size, given.front());
  if (std::ssize(given) == size) return to_vector(given);
  throw input_error("the box's `{}` has {} entries, and y has {}. Give one, or that many.", name,
                    given.size(), size);
}

void require_positive(double value, const char* name) {
  if (value > 0 && std::isfinite(value)) return;
  throw input_error("the {} is {}, which leaves y {}. Give a finite one above 0.", name, value,
                    value < 0 ? "an empty set" : "no choice or no bound");
}

/// The t for which max(y − t, 0) adds up to the total.
double simplex_threshold(std::span<double> y, double total) {
  std::sort(y.begin(), y.end(), std::greater<>());
  double sum = 0;
  Index kept = 0;
  while (kept < std::ssize(y) && (kept == 0 || y[kept] > (sum - total) / static_cast<double>(kept)))
    sum += y[kept++];
  return (sum - total) / static_cast<double>(kept);
}

}  // namespace

void Face::restrict(Stack& v) const {
  v.wide.array() *= free.array();
  if (normal.size() == 0) return;
  const Index size = free.size() / bend.size();
  // Where v is nearly normal, one pass leaves a rounding error that no solve within the face could remove.
  for (int pass = 0; pass < 2; ++pass) {
    for (Index first = 0; first < free.size(); first += size) {
      double* own = &v.wide[first];
      const double* across = &normal[first];
      double along = 0;
      for (Index k = 0; k < size; ++k) along += across[k] * own[k];
      for (Index k = 0; k < size; ++k) own[k] -= along * across[k];
    }
  }
}

Bounds::Bounds(FeasibleSet set, Index size) : set_(std::move(set)), size_(size) {
  const Box box = std::holds_alternative<Box>(set_) ? std::get<Box>(set_) : Box();
  low_ = side_of(box.low, size, "low");
  high_ = side_of(box.high, size, "high");
  for (Index i = 0; i < size; ++i) {
    if (low_[i] <= high_[i] && low_[i] < HUGE_VAL && high_[i] > -HUGE_VAL) continue;
    throw input_error(
        "the box is empty, as y[{}] must lie from {} to {}. Give a `low` that is at most `high`.", i, low_[i],
        high_[i]);
  }
  if (const auto* ball = std::get_if<Ball>(&set_)) require_positive(ball->radius, "ball's radius");
  if (const auto* simplex = std::get_if<Simplex>(&set_)) {
    require_positive(simplex->total, "simplex's total");
    low_.setZero();
  }
  constexpr double kHair = 1e-12;  // An entropy's curvature there is still within float64's range beside 1.
  const double unit = std::holds_alternative<Simplex>(set_) ? std::get<Simplex>(set_).total : 1;
  const Vector widths = high_ - low_;
  const auto hair_at = [&](const Vector& bounds) -> Vector {
    const Vector sizes = bounds.array().isFinite().select(bounds.cwiseAbs(), 0);
    return (kHair * sizes.cwiseMax(widths.cwiseMin(unit))).cwiseMin(widths / 8);
  };
  low_hair_ = hair_at(low_);
  high_hair_ = hair_at(high_);
}

void Bounds::project_one(Part y, bool inside) const {
  const double hair = inside ? 1 : 0;
  if (const auto* ball = std::get_if<Ball>(&set_)) y *= std::min(1.0, ball->radius / y.norm());
  if (const auto* simplex = std::get_if<Simplex>(&set_); simplex != nullptr && y.allFinite()) {
    // The rounding error of a total that is right would lift entries off their bound.
    const double slack =
        4 * std::numeric_limits<double>::epsilon() * simplex->total * static_cast<double>(size_);
    thread_local Vector above;  // An allocation would cost as much as the rest.
    above = y - hair * low_hair_;
    const double total = simplex->total - hair * low_hair_.sum();
    if (above.minCoeff() < 0 || std::abs(above.sum() - total) > slack)
      y.array() -= simplex_threshold(span_of(above), total);
  }
  y = y.cwiseMax(low_ + hair * low_hair_).cwiseMin(high_ - hair * high_hair_);
}

void Bounds::project(Vector& y, const Mask* inside) const {
  for (Index i = 0; i < y.size() / size_; ++i)
    project_one(y.segment(i * size_, size_), inside != nullptr && (*inside)[i]);
}

Index Bounds::admit(Vector& y) const {
  constexpr double kTypingError = 1e-9;
  Vector given;
  for (Index first = 0; first < y.size(); first += size_) {
    if (first > 0 && y.segment(first, size_) == given) {  // Samples mostly have one start.
      y.segment(first, size_) = y.segment(first - size_, size_);
      continue;
    }
    given = y.segment(first, size_);
    project_one(y.segment(first, size_));
    if (!given.isZero(0) && (y.segment(first, size_) - given).norm() > kTypingError * given.norm())
      return first / size_;
  }
  return -1;
}

void Bounds::move_inside(Vector& y) const {
  constexpr double kShare = 0.1;
  project(y);
  const Vector margins = kShare * (high_ - low_).cwiseMin(1);
  auto samples = y.reshaped(size_, y.size() / size_);  // In the loop's head, it would end before the loop.
  for (auto own : samples.colwise()) {
    if (std::holds_alternative<Box>(set_)) own = own.cwiseMax(low_ + margins).cwiseMin(high_ - margins);
    if (std::holds_alternative<Ball>(set_)) own *= 1 - kShare;
    if (std::holds_alternative<Simplex>(set_)) own = (1 - kShare) * own.array() + kShare * own.mean();
  }
}

Face Bounds::face(const Vector& y, const Vector& gradient, double near, const Numbers* curvature) const {
  const Index systems = y.size() / size_;
  Face face{Vector::Ones(y.size()), Vector::Zero(std::holds_alternative<Box>(set_) ? 0 : y.size()),
            Numbers::Zero(systems), Mask::Constant(systems, false)};
  Eigen::ArrayXd slope;
  for (Index i = 0; i < systems; ++i) {
    const auto own = y.segment(i * size_, size_).array();
    slope = gradient.segment(i * size_, size_);
    const double length = own.matrix().norm();
    const double distance = near * (length > 0 ? length : 1);
    const double flat = curvature != nullptr ? distance * (*curvature)[i] : 0;
    if (const auto* ball = std::get_if<Ball>(&set_)) {
      const double push = (slope * own).sum() / ball->radius;
      if (length < ball->radius * (1 - 8 * std::numeric_limits<double>::epsilon()) - distance || push < -flat)
        continue;
      face.normal.segment(i * size_, size_) = own / length;
      face.bend[i] = std::max(push, 0.0) / ball->radius;
      face.weak[i] = push <= flat;
      continue;
    }
    const auto at_low = own <= low_.array() + 2 * low_hair_.array() + distance;
    const auto at_high = own >= high_.array() - 2 * high_hair_.array() - distance;
    const bool on_simplex = std::holds_alternative<Simplex>(set_);
    // On the simplex, one entry gains only at the others' cost.
    if (on_simplex) slope -= at_low.select(0, slope).sum() / static_cast<double>((!at_low).count());
    auto free = face.free.segment(i * size_, size_);
    free = (!((at_low && slope <= flat) || (at_high && slope >= -flat))).cast<double>();
    face.weak[i] = (at_low != at_high && slope.abs() <= flat).any();
    if (!on_simplex) continue;
    if (const double norm = free.norm(); norm > 0) face.normal.segment(i * size_, size_) = free / norm;
  }
  return face;
}

}  // namespace cubimax
