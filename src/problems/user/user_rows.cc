#include "problems/user/user_rows.h"

#include <algorithm>
#include <cmath>

#include "base/error.h"

namespace cubimax {
namespace {

bool all_finite(std::span<const double> values) {
  return (0 * Vector::Map(values.data(), std::ssize(values))).sum() == 0;  // It vectorises, unlike allFinite.
}

std::string place_of(const Sample& sample) {
  return fmt::format("the sample in row {} (from 0)", sample.row);
}

}  // namespace

void call_user(const std::string& place, const std::function<void()>& call, ExitStatus status) {
  const auto failure = [&](std::string_view what) {
    return fmt::format("{}: {}{}", place, what, what.ends_with('.') ? "" : ".");
  };
  try {
    call();
  } catch (const Error& error) {
    throw Error(error.status(), failure(error.what()));
  } catch (const std::exception& error) {
    throw Error(status, failure(error.what()));
  } catch (...) {
    throw Error(status, failure("the problem threw something that is no std::exception"));
  }
}

UserRows::UserRows(Problem& problem, const Shard& shard, const Dimensions& dimensions)
    : problem_(problem), shard_(shard), dimensions_(dimensions), own_y_(problem.traits().y_per_sample) {}

void UserRows::load(Rows rows) {
  std::size_t size = 0;
  for (const Index row : rows)
    size += shard_.visit_row(row, [](auto values, Columns /*columns*/) { return values.size(); });
  features_.resize(size);
  samples_.clear();
  double* next = features_.data();
  for (const Index row : rows) {
    shard_.visit_row(row, [&](auto values, Columns columns) {
      samples_.push_back({row, {next, values.size()}, columns, shard_.block_of(row).label_value(row)});
      for (const auto value : values) *next++ = shard_.scale * value;
    });
  }
}

Vector UserRows::start_y() {
  Vector y = Vector::Zero(std::ssize(samples_) * dimensions_.y);
  guard(all(), "the start of y", [&](Range samples) {
    for (Index i = samples.begin; i < samples.end; ++i)
      problem_.start_y(part(span_of(y), {i, i + 1}), samples_[i]);
    return all_finite(part(span_of(y), samples));
  });
  return y;
}

Minibatch UserRows::at(In x, In y, Range samples) const {
  return {x, part(y, samples), std::span(samples_).subspan(samples.begin, samples.size())};
}

template <class Attempt>
void UserRows::guard(Range some, const char* what, Attempt attempt) {
  std::exception_ptr first;
  try {
    if (attempt(some)) return;
  } catch (...) {
    first = std::current_exception();
  }
  for (Index i = some.begin; i < some.end; ++i) {
    bool finite = true;
    call_user(place_of(samples_[i]), [&] { finite = attempt(Range{i, i + 1}); });
    if (finite) continue;
    throw numerical_error("{}: {} is NaN or infinite. Check the formula on that row, or take shorter steps.",
                          place_of(samples_[i]), what);
  }
  const std::string place = fmt::format("{}, or one of the {} others in its batch",
                                        place_of(samples_[some.begin]), some.size() - 1);
  if (first) call_user(place, [&] { std::rethrow_exception(first); });
  throw numerical_error("{}: {} is NaN or infinite. Scale the problem, or take shorter steps.", place, what);
}

void UserRows::values(In x, In y, Out out, bool tentative) {
  guard(all(), "f", [&](Range samples) {
    const std::span<double> own = out.subspan(samples.begin, samples.size());
    problem_.values(at(x, y, samples), own);
    return tentative || all_finite(own);
  });
}

// A second attempt only searches for the culprit, so it may clear the sums.
double UserRows::add_gradient(Range some, In x, In y, Out out_x, Out out_y) {
  double sum = 0;
  bool again = false;
  guard(some, "f or its gradient", [&](Range samples) {
    if (std::exchange(again, true)) {
      for (const std::span<double> out : {out_x, out_y}) std::ranges::fill(out, 0);
    }
    sum = problem_.add_gradient(at(x, y, samples), out_x, part(out_y, samples));
    return std::isfinite(sum) && all_finite(out_x) && all_finite(part(out_y, samples));
  });
  return sum;
}

void UserRows::add_product(Range some, In x, In y, In v, In u, Out out_x, Out out_y) {
  bool again = false;
  guard(some, "a second derivative of f", [&](Range samples) {
    if (std::exchange(again, true)) {
      for (const std::span<double> out : {out_x, out_y}) std::ranges::fill(out, 0);
    }
    problem_.add_product(at(x, y, samples), v, part(u, samples), out_x, part(out_y, samples));
    return all_finite(out_x) && all_finite(part(out_y, samples));
  });
}

}  // namespace cubimax
