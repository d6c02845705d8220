#pragma once

#include "models/scorer.h"

namespace cubimax {

enum class LossKind { logistic, squared };

/// A model, and the loss of its scores.
struct LossModel {
  const Kernels& kernels;
  LossKind loss;
  Index columns;
  Index outputs;  ///< One for each class, but a single one for two classes or a regression
  std::shared_ptr<const Network> network;  ///< Null for the linear model

  std::vector<LayerLayout> layouts() const;
  Index parameters() const { return network ? network->parameters() : outputs * (columns + 1); }
  Index block_size() const { return network ? kernels.lanes() : kBlockRows; }
  void pack(Point& point) const {
    if (network) network->pack(point);
  }
  std::unique_ptr<Scorer> make_scorer(const Shard& shard) const {
    return network ? network_scorer(*network, shard) : linear_scorer(shard, outputs, true);
  }
  /// The class that one row's scores point to.
  static Index class_of(std::span<const double> scores);
};

/// The losses ℓ of a block of rows, and their derivatives in the model's weights. It is a workspace.
class RowLosses {
 public:
  RowLosses(const LossModel& model, const Shard& shard)
      : model_(model), shard_(shard), scorer_(model.make_scorer(shard)) {}

  /// Takes the rows, at x. It is enough for derivatives; the losses' `values` cost a little more.
  void load(const Point& x, Rows rows);
  Numbers values() const;
  bool is_right(Index i) const;

  /// ∇ℓᵀv, where null is 0.
  Numbers tangents(const Point* v);
  /// Makes each row's term a ∇ℓ.
  void take_gradient(const Numbers& a);
  /// Makes it a ∇ℓ + b ∇²ℓ v, after `tangents`.
  void take_product(const Numbers& a, const Numbers& b);
  void add(Range samples, Vector& sum) { scorer_->add(samples, sum); }
  void flush(Vector& sum) { scorer_->flush(sum); }

 private:
  using Table = Eigen::Map<const Eigen::ArrayXXd>;  ///< A column for each row

  Index count() const { return std::ssize(rows_); }
  Table table(std::span<const double> values) const { return {values.data(), model_.outputs, count()}; }
  /// The same for a single output.
  Eigen::Map<const Eigen::ArrayXd> list(std::span<const double> values) const {
    return {values.data(), count()};
  }
  bool is_softmax() const { return model_.outputs > 1; }
  void load_logistic();
  void load_softmax();
  /// out = each row's factor times ∂ℓ/∂h.
  void scale_slopes(const Numbers& factors, std::vector<double>& out) const;

  const LossModel& model_;
  const Shard& shard_;
  std::unique_ptr<Scorer> scorer_;
  Rows rows_;
  Scorer::Values scores_;
  Scorer::Values score_tangents_;
  std::vector<double> slopes_;  ///< ∂ℓ/∂h
  std::vector<double> bends_;   ///< ∂²ℓ/∂h², or for a softmax the probabilities
  // A logistic loss is hinge + log(1 + rest).
  Numbers hinge_;
  Numbers rest_;
  std::vector<double> delta_;
  std::vector<double> delta_tangent_;
};

}  // namespace cubimax
