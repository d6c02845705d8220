#pragma once

#include <optional>

#include "base/index.h"

namespace cubimax {

enum class ThreatKind { penalty, linf, l2 };

/// Bounds on every feature.
struct Clip {
  double low = 0;
  double high = 0;
};

/// What the adversary may do to a sample, and how hard it tries when a result is evaluated.
struct Threat {
  ThreatKind kind = ThreatKind::penalty;
  double penalty = 2;
  std::optional<double> radius;
  std::optional<Clip> clip;
  Index steps = 20;
  Index restarts = 3;

  bool is_ball() const { return kind != ThreatKind::penalty; }
  bool is_confined() const { return is_ball() || clip; }
  /// The λ in force.
  double price() const { return is_ball() ? 0 : penalty; }
};

}  // namespace cubimax
