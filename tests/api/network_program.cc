// A network as a scalar formula, whose every pass is long.
#include "adversarial_formula.h"

int main(int argc, char** argv) {
  return cubimax::run_command(
      argc, argv, cubimax::Formula(AdversarialFormula{.hidden = 32}, AdversarialFormula::traits()));
}
