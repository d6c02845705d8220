#include "problems/auc.h"

namespace cubimax {

template <class Visit>
void AucProblem::for_each_run(const Vector& x, const Vector& y, Rows rows, Visit visit) const {
  const double alpha = y[0];
  const double gap = q_ * (1 + x[b_] - x[a_]);
  std::array<Term, Kernels::kMaxLanes> terms{};
  for_each_step({0, std::ssize(rows)}, scorer_.width(), [&](Range run) {
    const Scorer::Values& scores = scorer_.score(x, rows.subspan(run.begin, run.size()));
    for (Index i = 0; i < run.size(); ++i) {
      Term& term = terms[i];
      term = shard_.label(rows[run.begin + i]) == 1 ? Term{a_, 1 - p_, -1} : Term{b_, p_, 1};
      const double r = scores[i] - x[term.centre];
      const double pull = gap + term.sign * term.k * r;
      term.value = term.k * r * r + alpha * (2 * pull - q_ * alpha);
      term.delta = 2 * term.k * (r + term.sign * alpha);
      term.gradient_y = 2 * (pull - q_ * alpha);
    }
    visit(run.begin, std::span<const Term>(terms).first(run.size()));
  });
}

void AucProblem::scores(const Vector& x, Rows rows, std::span<double> out) const {
  for_each_step({0, std::ssize(rows)}, scorer_.width(), [&](Range run) {
    std::copy_n(scorer_.score(x, rows.subspan(run.begin, run.size())).begin(), run.size(), &out[run.begin]);
  });
}

void AucProblem::values(const Vector& x, const Vector& y, Rows rows, std::span<double> out) const {
  for_each_run(x, y, rows, [&](Index first, std::span<const Term> terms) {
    for (const Term& term : terms) out[first++] = term.value;
  });
}

double AucProblem::value(const Vector& x, const Vector& y, Rows rows) const {
  double sum = 0;
  for_each_run(x, y, rows, [&](Index /*first*/, std::span<const Term> terms) {
    for (const Term& term : terms) sum += term.value;
  });
  return sum;
}

Vector AucProblem::gradient_y(const Vector& x, const Vector& y, Rows rows) const {
  double sum = 0;
  for_each_run(x, y, rows, [&](Index /*first*/, std::span<const Term> terms) {
    for (const Term& term : terms) sum += term.gradient_y;
  });
  return Vector::Constant(1, sum);
}

double AucProblem::add_gradient(const Vector& x, const Vector& y, Rows rows, Vector& sum) const {
  double total = 0;
  Scorer::Values deltas{};
  for_each_run(x, y, rows, [&](Index /*first*/, std::span<const Term> terms) {
    for (std::size_t i = 0; i < terms.size(); ++i) {
      deltas[i] = terms[i].delta;
      total += terms[i].value;
      sum[terms[i].centre] -= terms[i].delta;
      sum[x_size()] += terms[i].gradient_y;
    }
    scorer_.add_gradient(deltas, sum);
  });
  scorer_.flush(sum);
  const double coupling = 2 * q_ * y[0] * static_cast<double>(rows.size());
  sum[a_] -= coupling;
  sum[b_] += coupling;
  return total;
}

void AucProblem::add_hessian_product(const Vector& x, const Vector& y, Rows rows, const Vector& direction,
                                     Vector& sum) const {
  const double u = direction[x_size()];
  Scorer::Values deltas{};
  Scorer::Values delta_tangents{};
  for_each_run(x, y, rows, [&](Index /*first*/, std::span<const Term> terms) {
    const Scorer::Values& tangents = scorer_.tangent(direction);
    for (std::size_t i = 0; i < terms.size(); ++i) {
      const Term& term = terms[i];
      const double r = tangents[i] - direction[term.centre];
      deltas[i] = term.delta;
      delta_tangents[i] = 2 * term.k * (r + term.sign * u);
      sum[term.centre] -= delta_tangents[i];
      sum[x_size()] += 2 * term.sign * term.k * r;
    }
    scorer_.add_product(deltas, delta_tangents, sum);
  });
  scorer_.flush(sum);
  const double weight = 2 * q_ * static_cast<double>(rows.size());
  sum[a_] -= weight * u;
  sum[b_] += weight * u;
  sum[x_size()] += weight * (direction[b_] - direction[a_] - u);
}

}  // namespace cubimax
