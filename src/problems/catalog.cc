#include "problems/catalog.h"

#include "problems/user/problem.h"

namespace cubimax {

/// The built-in problems. Each one's folder defines `std::unique_ptr<ProblemType> NAME_problem()`.
#define CUBIMAX_PROBLEMS(ADD) ADD(synthetic) ADD(adversarial) ADD(auc) ADD(dro)

#define CUBIMAX_DECLARE(name) std::unique_ptr<ProblemType> name##_problem();
CUBIMAX_PROBLEMS(CUBIMAX_DECLARE)

std::unique_ptr<const Catalog> make_catalog(Problem* user) {
  std::vector<std::unique_ptr<ProblemType>> problems;
  if (user != nullptr) {
    problems.push_back(user_problem(*user));
  } else {
#define CUBIMAX_ADD(name) problems.push_back(name##_problem());
    CUBIMAX_PROBLEMS(CUBIMAX_ADD)
  }
  return std::make_unique<Catalog>(std::move(problems));
}

}  // namespace cubimax
