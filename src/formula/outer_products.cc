#include "formula/outer_products.h"

#include <algorithm>

namespace cubimax::detail {
namespace {

constexpr Index kPileHeight = 32;
constexpr std::size_t kMostPiles = 32;

}  // namespace

void OuterProducts::Pile::flush() {
  if (count > 0) formula_kernels().add_outer_products(shape, count, left.data(), right.data(), out);
  count = 0;
}

OuterProducts::Pile* OuterProducts::pile_for(MatrixShape shape, double* out) {
  for (Pile& pile : std::span(piles_).first(used_)) {
    if (pile.out == out && pile.shape == shape) return &pile;
  }
  if (used_ == kMostPiles) return nullptr;
  if (used_ == piles_.size()) piles_.emplace_back();
  Pile& pile = piles_[used_++];
  pile.shape = shape;
  pile.out = out;
  pile.count = 0;
  pile.left.resize(kPileHeight * shape.rows);
  pile.right.resize(kPileHeight * shape.columns);
  return &pile;
}

void OuterProducts::add(MatrixShape shape, const double* left, const double* right, double* out) {
  Pile* pile = shape.rows > 1 && shape.columns > 1 ? pile_for(shape, out) : nullptr;
  if (pile == nullptr) return formula_kernels().add_outer_products(shape, 1, left, right, out);
  std::copy_n(left, shape.rows, &pile->left[pile->count * shape.rows]);
  std::copy_n(right, shape.columns, &pile->right[pile->count * shape.columns]);
  if (++pile->count == kPileHeight) pile->flush();
}

void OuterProducts::flush() {
  for (Pile& pile : std::span(piles_).first(used_)) pile.flush();
  used_ = 0;
}

}  // namespace cubimax::detail
