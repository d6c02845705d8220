// suite FORMULA WORD...: cubimax's command line for one of the suite's formulas.
#include <cstdio>

#include "formulas.h"

int main(int argc, char** argv) {
  using namespace suite;
  using enum cubimax::Labels;
  const std::string chosen = argc > 1 ? argv[1] : "";
  int status = -1;
  const auto offer = [&](auto formula, const cubimax::Traits& traits) {
    if (traits.name == chosen)
      status = cubimax::run_command(argc - 1, argv + 1, cubimax::Formula(formula, traits));
  };
  offer(Saddle{}, {"saddle", none, true});
  offer(Entropy{}, {"entropy", none, false});
  offer(Policy{}, {"policy", numbers, false});
  offer(Kl{}, {"kl", classes, true});
  offer(ChiSquared{}, {"chi2", classes, true});
  offer(Groups{}, {"groups", numbers, false});
  offer(Gan{}, {"gan", none, false});
  offer(Instruments{}, {"instruments", numbers, false});
  offer(Domains{}, {"domains", classes, false});
  offer(Shifted{}, {"shifted", numbers, true});
  offer(Huber{}, {"huber", none, true});
  offer(Sparsemax{}, {"sparsemax", classes, true});
  offer(Phase{}, {"phase", numbers, true});
  offer(Fair{}, {"fair", classes, false});
  if (status >= 0) return status;
  std::fprintf(stderr, "suite: there is no formula \"%s\". Name one of those in suite.cc.\n", chosen.c_str());
  return 2;
}
