#pragma once

#include <limits>

#include "base/index.h"

namespace cubimax {

/// What a problem states about itself. Envelopes, methods and defaults read this, and never its name.
struct Properties {
  Index x_size = 0;     ///< 0 until the data is known.
  Index y_size = 0;     ///< Of the shared y, or of one sample's
  Index undecayed = 0;  ///< The last entries of x, which weight decay spares
  bool y_per_sample = false;
  bool bounded = false;  ///< y has a feasible set.

  bool smooth = true;           ///< f has continuous second derivatives.
  bool concave = true;          ///< f is meant to be strongly concave in y, so a lack of that is an error.
  double concavity = 0;         ///< The c for which H22 ≈ −cI, or 0 if there is none.
  bool quadratic_in_y = false;  ///< H22 = −cI exactly.
  /// y needs no ascent and no solves. A sample's own y is then the block's affair: its values, gradients and
  /// products are those of max f_i, and it gets no call about y. A shared y has a ClosedForm. `concavity` is
  /// then a lower bound.
  bool closed_form = false;
  /// It has no true closed form: the block `search`es a set on which f need not be concave, and may miss the
  /// maximum. Its products then hold y still, and no second-order condition can be shown.
  bool searched = false;
  bool convex = false;            ///< Φ is, so its curvature needs no test.
  bool convex_quadratic = false;  ///< Φ is quadratic too.

  bool network = false;         ///< x is made of layers.
  bool has_moments = false;     ///< Its oracle has `HeldSamples`.
  bool shares_weights = false;  ///< A layer applies them at many sites, as a convolution does.
  bool provisional = false;     ///< Its oracle may yet turn out to be a network, or bounded.
  bool scaled_columns = false;  ///< It can measure x as if the data's columns were standardised.
  bool takes_groups = false;    ///< It can use an array with each row's group.
  bool has_importance = false;  ///< It has a cheap measure of a sample's weight.
  double rare_share = 0;        ///< That of the rows which every batch needs some of, if there are such.
  /// A change of one f_i that is large whatever the data, such as 1 for a cross-entropy. 0 if there is none.
  double unit = 0;

  double precision = 8 * std::numeric_limits<double>::epsilon();  ///< Of f_i, relative
  Index moments_size = 0;                                         ///< Of all layers
  Index block_size = 1;                                           ///< The most samples in one Block
  Index least_group = 1;  ///< The fewest rows whose work outweighs a few passes over x
  /// A call costs as much as hundreds of rows, however few it gets, so a batch should have few groups.
  bool costly_calls = false;

  bool is_single_precision() const { return precision > 1e-9; }
  /// Whether plain gradient steps are nearly Newton's for each sample's y.
  bool has_easy_ascent() const { return y_per_sample && concavity > 0; }
};

}  // namespace cubimax
