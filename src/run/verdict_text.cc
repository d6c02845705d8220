#include "run/verdict_text.h"

#include "base/text.h"

namespace cubimax {
namespace {

/// Why the verdict is `undecided`, and what would settle it.
std::string open_question(const Conditions& c) {
  if (c.out_of_time) {
    return fmt::format("The time ran out after {} of Lanczos. More --max-seconds would settle it.",
                       counted(c.steps, "step"));
  }
  if (c.searched) return "The gradient vanishes at the points that the attack found.";
  if (c.unfinished_ascents > 0) {
    return fmt::format(
        "The ascent did not reach the maximum in y for {} of {} samples, so the figures may not be those of "
        "Φ. "
        "An f that is smooth in y, with a stronger penalty on y, would settle it.",
        c.unfinished_ascents, c.samples);
  }
  if (!c.is_concave || c.unfinished_solves > 0) {
    return fmt::format(
        "H22 is so badly conditioned that {}. A stronger penalty on y, or entries of y of like scales, would "
        "settle it.",
        c.is_concave ? "a solve with it met its cap" : "its eigenvalues could not be shown to lie below 0");
  }
  if (c.weakly_bound > 0 && c.min_eigenvalue + c.rounding <= c.border()) {
    return fmt::format(
        "Φ's smallest curvature is {:.3g} if y stays on its bounds, and may be higher where y leaves them. A "
        "point nearby would settle it.",
        c.min_eigenvalue);
  }
  const std::string range = fmt::format(
      "The smallest curvature of Φ lies between {:.6g} and {:.6g}, which takes in a border at ±{:.3g}.",
      c.lower_bound, c.min_eigenvalue + c.rounding, c.border());
  if (!c.exhausted)
    return fmt::format("{} More Lanczos steps than {} would settle it: give certify more --steps.", range,
                       c.steps);
  return range +
         " Rounding allows no narrower range. Another --tolerance, or variables of like scales, would settle "
         "it.";
}

std::string meaning(const Conditions& c) {
  switch (c.verdict()) {
    case Verdict::not_concave:
      return fmt::format(
          "f is not strongly concave in y here (H22 has the eigenvalue {:.3g}), so the conditions for a "
          "local minimax point don't apply.",
          c.max_inner_eigenvalue);
    case Verdict::not_stationary:
      return fmt::format("The gradient norm {:.3g} is above the tolerance {:.3g}{}.", c.gradient_norm,
                         c.tolerance, c.searched ? "" : ", so a step in x can still lower Φ");
    case Verdict::saddle:
      return fmt::format(
          "The gradient vanishes, but Φ curves down ({:.3g}) along some direction: this is a saddle, "
          "not a local minimax point.",
          c.min_eigenvalue);
    case Verdict::undecided:
      return open_question(c);
    case Verdict::degenerate:
      return "The gradient vanishes, but Φ is flat along some direction, so second derivatives can't tell "
             "whether this is a local minimax point.";
    case Verdict::local_minimax:
      break;
  }
  return "The gradient vanishes, Φ curves up in every direction, and f curves down in y: this is a local "
         "minimax point.";
}

}  // namespace

const char* verdict_name(Verdict verdict) {
  constexpr const char* kNames[] = {"not-concave", "not-stationary", "saddle",
                                    "undecided",   "degenerate",     "local-minimax"};
  return kNames[static_cast<std::size_t>(verdict)];
}

std::string explanation_of(const Conditions& c) {
  std::string text = meaning(c);
  if (c.samples < c.rows) {
    text += fmt::format(" This rests on a sample of {} of the {} rows, and may not hold on all.", c.samples,
                        c.rows);
  }
  if (c.searched) {
    text +=
        " The paper's theory doesn't hold for an adversary in a ball or with --clip: the attack may miss the "
        "worst input, the gradient is that of the loss where it ended, and Φ's curvature is not measured. "
        "Judge the run with `evaluate`.";
  }
  if (c.weakly_bound > 0) {
    text += fmt::format(
        " For {} of {} samples a bound on y is only weakly active: y lies on it, but f doesn't press y "
        "against it. Φ may lack a second derivative there.",
        c.weakly_bound, c.samples);
  }
  if (!c.smooth && !c.searched) {
    text +=
        " The network is not smooth (ReLU or max-pooling), so derivatives describe only the piece that the "
        "point lies on.";
  }
  if (c.verdict() < Verdict::undecided && c.eigen_residual > c.border()) {
    text += " The smallest eigenvalue has not settled, and may be lower; more --steps would refine it.";
  }
  return text;
}

}  // namespace cubimax
