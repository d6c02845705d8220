#pragma once

#include <string>
#include <vector>

namespace cubimax {

/// A scale from data to the unit interval, with round ticks.
class Axis {
 public:
  struct Tick {
    double value;
    std::string label;
  };

  /// It covers [low, high], which must be positive if it is logarithmic.
  Axis(double low, double high, bool logarithmic);

  bool logarithmic() const { return logarithmic_; }
  double share(double value) const;
  const std::vector<Tick>& ticks() const { return ticks_; }

 private:
  void make_linear_ticks();
  void make_logarithmic_ticks();

  bool logarithmic_;
  double low_;  ///< Both ends are logarithms on a logarithmic axis.
  double high_;
  std::vector<Tick> ticks_;
};

}  // namespace cubimax
