#include "python_problem.h"

#include <nanobind/stl/vector.h>

#include <bit>
#include <cstring>

#include "base/stopwatch.h"

namespace cubimax::python {
namespace {

FeasibleSet feasible_set_of(nb::handle parts) {
  const std::string kind = text_of(parts[0]);
  if (kind == "box")
    return Box{nb::cast<std::vector<double>>(parts[1]), nb::cast<std::vector<double>>(parts[2])};
  if (kind == "simplex") return Simplex{nb::cast<double>(parts[1])};
  if (kind == "ball") return Ball{nb::cast<double>(parts[1])};
  return Unbounded{};
}

/// `terms` may go on, for the rows that fill a batch up.
void add_terms(nb::handle terms, std::span<double> sums) {
  if (sums.empty()) return;
  const std::span<const double> values = view_of<double>(terms);
  if (values.size() < sums.size())
    throw nb::value_error("the problem's function has returned too few values");
  Vector::Map(sums.data(), std::ssize(sums)) += Vector::Map(values.data(), std::ssize(sums));
}

}  // namespace

nb::object PythonProblem::Argument::of(std::span<const double> values, std::size_t size, std::size_t period) {
  if (values.empty()) return nb::none();
  if (last_ && last_->values.size() == size && count_ == values.size() &&
      std::memcmp(last_->values.data(), values.data(), values.size_bytes()) == 0)
    return last_->array;
  count_ = values.size();
  const std::span<double> all = last_.emplace(size).values;
  std::ranges::copy(values, all.begin());
  for (std::size_t k = count_; k < size; k += period) std::copy_n(values.begin(), period, &all[k]);
  return last_->array;
}

PythonProblem::PythonProblem(nb::handle driver, Interpreter& interpreter)
    : driver_(driver),
      interpreter_(interpreter),
      traits_{.name = text_of(driver.attr("name")),
              .y_per_sample = nb::cast<bool>(driver.attr("y_per_sample"))},
      signature_(text_of(driver.attr("signature"))),
      x0_(view_of<double>(driver.attr("x0"))),
      y0_(view_of<double>(driver.attr("y0"))),
      feasible_set_(feasible_set_of(driver.attr("bounds"))),
      layout_{.undecayed = nb::cast<Index>(driver.attr("undecayed"))},
      is_single_precision_(nb::cast<bool>(driver.attr("is_single_precision"))),
      batches_(driver) {
  const std::string labels = text_of(driver.attr("labels"));
  traits_.labels = labels == "none" ? Labels::none : labels == "classes" ? Labels::classes : Labels::numbers;
  for (const nb::handle layer : driver.attr("layers"))
    layout_.layers.push_back(
        {nb::cast<Index>(layer[0]), nb::cast<Index>(layer[1]), nb::cast<bool>(layer[2])});
}

Dimensions PythonProblem::dimensions(const DataInfo& data) {
  constexpr std::size_t kMostValues = std::size_t{1} << 19U;
  const std::size_t width = data.columns + (traits_.y_per_sample ? y0_.size() : 0);
  // A network keeps many numbers for each row that no shape here tells of.
  block_size_ = std::clamp<Index>(static_cast<Index>(std::bit_floor(kMostValues / width)), 64,
                                  layout_.layers.empty() ? kMostSystems : kBlockRows);
  return {std::ssize(x0_), std::ssize(y0_)};
}

void PythonProblem::select(const Shard& shard, Rows rows) {
  shard_ = &shard;
  rows_ = rows;
}

nb::object PythonProblem::in_y(Argument& argument, std::span<const double> values, const PythonBatch& batch) {
  return argument.of(values, y0_.size() * (traits_.y_per_sample ? batch.length : 1), y0_.size());
}

template <class... More>
nb::object PythonProblem::call(const char* function, const PythonBatch& batch, const Minibatch& at,
                               More... more) {
  const nb::object x = x_.of(at.x, at.x.size(), 1);
  const nb::object y = in_y(y_, at.y, batch);
  const nb::object bound = driver_.attr(function);
  const ScopedTimer timer(seconds_);
  return bound(batch.object, x, y, more...);
}

void PythonProblem::values(const Minibatch& at, std::span<double> out) {
  std::ranges::fill(out, 0);
  interpreter_.enter([&] { add_terms(call("values", batches_.of(*shard_, rows_, block_size_), at), out); });
}

double PythonProblem::add_gradient(const Minibatch& at, std::span<double> out_x, std::span<double> out_y) {
  double sum = 0;
  interpreter_.enter([&] {
    const nb::object terms = call("gradient", batches_.of(*shard_, rows_, block_size_), at, !out_x.empty());
    add_terms(terms[0], {&sum, 1});
    add_terms(terms[1], out_x);
    add_terms(terms[2], out_y);
  });
  return sum;
}

void PythonProblem::add_product(const Minibatch& at, std::span<const double> v, std::span<const double> u,
                                std::span<double> out_x, std::span<double> out_y) {
  interpreter_.enter([&] {
    const PythonBatch& batch = batches_.of(*shard_, rows_, block_size_);
    const nb::object terms =
        call("product", batch, at, v_.of(v, v.size(), 1), in_y(u_, u, batch), !out_x.empty());
    add_terms(terms[0], out_x);
    add_terms(terms[1], out_y);
  });
}

}  // namespace cubimax::python
