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
    : problem_(problem),
      shard_(shard),
      dimensions_(dimensions),
      own_y_(problem.traits().y_per_sample),
      batched_(dynamic_cast<BatchedProblem*>(&problem)),
      formula_(problem.recordable()),
      record_(formula_ != nullptr ? std::make_unique<detail::Record>() : nullptr) {}

UserRows UserRows::sibling() const {
  UserRows other(problem_, shard_, dimensions_);
  if (record_) other.record_ = record_->sibling();
  return other;
}

Index UserRows::kept_bytes_per_sample() const {
  // A record points into its rows, which a stream may drop.
  if (!record_ || shard_.stream || record_->bytes_per_sample() == 0 || samples_.empty()) return 0;
  const std::size_t row =
      sizeof(Sample) + sizeof(double) * (features_.size() / samples_.size() + (own_y_ ? dimensions_.y : 0));
  return 2 * record_->bytes_per_sample() + static_cast<Index>(row);  // A growing log may be half empty.
}

void UserRows::load(Rows rows) {
  if (batched_ != nullptr) {
    rows_.assign(rows.begin(), rows.end());
    samples_.resize(rows.size());
    for (std::size_t i = 0; i < rows.size(); ++i) samples_[i].row = shard_.part.file_row(rows[i]);
    return;
  }
  const double scale = shard_.scale;
  const auto is_ready = [&]<class T>(std::span<const T> /*values*/) {
    return std::same_as<T, double> && scale == 1;
  };
  std::size_t size = 0;
  for (const Index row : rows)
    size += shard_.visit_row(
        row, [&](auto values, Columns /*columns*/) { return is_ready(values) ? 0 : values.size(); });
  features_.resize(size);
  samples_.resize(rows.size());
  Sample* sample = samples_.data();
  double* next = features_.data();
  for (const Index row : rows) {
    const RowBlock& block = shard_.block_of(row);
    block.visit_row(row, [&]<class T>(std::span<const T> values, Columns columns) {
      const double* features = next;
      if (!is_ready(values)) {
        next = std::transform(values.begin(), values.end(), next, [=](T value) { return scale * value; });
      } else if constexpr (std::same_as<T, double>) {
        features = values.data();
      }
      *sample++ = {shard_.part.file_row(row), {features, values.size()}, columns, block.label_value(row)};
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

void UserRows::move_to(In x, In y, Index version) {
  x_ = x;
  y_ = y;
  if (record_) record_->move_to(*formula_, at(all()), own_y_, version);
}

Minibatch UserRows::at(Range samples) const {
  if (batched_ != nullptr) batched_->select(shard_, Rows(rows_).subspan(samples.begin, samples.size()));
  return {x_, part(y_, samples), std::span(samples_).subspan(samples.begin, samples.size())};
}

template <class T>
std::span<T> UserRows::whole(std::span<T> given, std::size_t size, std::vector<double>& spare) const {
  if (!given.empty() || problem_.skips_empty_spans()) return given;
  if (spare.size() < size) spare.resize(size);
  return {spare.data(), size};
}

template <class Attempt>
void UserRows::guard(Range some, const char* what, Attempt attempt) {
  std::exception_ptr first;
  try {
    if (attempt(some)) return;
  } catch (const BatchError&) {
    throw;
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

void UserRows::values(Out out, bool tentative) {
  guard(all(), "f", [&](Range samples) {
    const std::span<double> own = out.subspan(samples.begin, samples.size());
    problem_.values(at(samples), own);
    return tentative || all_finite(own);
  });
}

// A second attempt only searches for the culprit, so it may clear the sums.
double UserRows::add_gradient(Range some, Out out_x, Out out_y) {
  double sum = 0;
  bool again = false;
  guard(some, "f or its gradient", [&](Range samples) {
    if (std::exchange(again, true)) {
      for (const std::span<double> out : {out_x, out_y}) std::ranges::fill(out, 0);
    }
    sum = record_ ? record_->add_gradient(samples, out_x, out_y)
                  : problem_.add_gradient(at(samples), whole(out_x, x_.size(), unwanted_x_),
                                          part(whole(out_y, y_.size(), unwanted_y_), samples));
    return std::isfinite(sum) && all_finite(out_x) && all_finite(part(out_y, samples));
  });
  return sum;
}

void UserRows::add_product(Range some, In v, In u, Out out_x, Out out_y) {
  bool again = false;
  guard(some, "a second derivative of f", [&](Range samples) {
    if (std::exchange(again, true)) {
      for (const std::span<double> out : {out_x, out_y}) std::ranges::fill(out, 0);
    }
    if (record_) {
      record_->add_product(samples, v, u, out_x, out_y);
    } else {
      problem_.add_product(at(samples), whole(v, x_.size(), zero_x_),
                           part(whole(u, y_.size(), zero_y_), samples), whole(out_x, x_.size(), unwanted_x_),
                           part(whole(out_y, y_.size(), unwanted_y_), samples));
    }
    return all_finite(out_x) && all_finite(part(out_y, samples));
  });
}

}  // namespace cubimax
