#pragma once

#include <map>
#include <string>
#include <vector>

#include "base/error.h"
#include "base/linear_algebra.h"

namespace cubimax {

/// Arrays by name. float64 holds every float32, flag and count exactly.
using State = std::map<std::string, std::vector<double>>;

/// Copies an object's members to a State or back, so that one `persist(Archive)` serves both ways.
/// The names are a stored format, so none may change.
class Archive {
 public:
  static Archive saving_to(State& state) { return {&state, &state, ""}; }
  static Archive loading_from(const State& state) { return {&state, nullptr, ""}; }

  bool loading() const { return target_ == nullptr; }

  /// Whether a number of that name is there to load. In saving, all are.
  bool has(const std::string& name) const { return !loading() || source_->contains(prefix_ + name); }

  /// The rest of each name that begins so.
  std::vector<std::string> names_after(const std::string& start) const {
    std::vector<std::string> names;
    for (const auto& entry : *source_) {
      if (entry.first.starts_with(prefix_ + start))
        names.push_back(entry.first.substr((prefix_ + start).size()));
    }
    return names;
  }

  /// A number, a Vector, a matrix that has its size, or an object with `persist`.
  template <class T>
  void operator()(const std::string& name, T&& member) const {
    using Value = std::remove_cvref_t<T>;
    if constexpr (requires { member.persist(*this); }) {
      member.persist(Archive(source_, target_, prefix_ + name + "."));
    } else if constexpr (std::is_arithmetic_v<Value> || std::is_enum_v<Value>) {
      using Whole = std::conditional_t<std::is_floating_point_v<Value>, double, Index>;
      if (loading()) member = static_cast<Value>(static_cast<Whole>(stored(name, 1).front()));
      if (!loading()) (*target_)[prefix_ + name] = {static_cast<double>(member)};
    } else if (loading()) {
      // An empty Vector takes any size.
      const bool open = std::is_same_v<Value, Vector> && member.size() == 0;
      const std::vector<double>& values = stored(name, open ? -1 : member.size());
      const Eigen::Map<const Matrix> matrix(values.data(), open ? std::ssize(values) : member.rows(),
                                            member.cols());
      member = matrix.cast<typename Value::Scalar>();
    } else {
      const Matrix matrix = member.template cast<double>();
      (*target_)[prefix_ + name].assign(matrix.data(), matrix.data() + matrix.size());
    }
  }

 private:
  Archive(const State* source, State* target, std::string prefix)
      : source_(source), target_(target), prefix_(std::move(prefix)) {}

  const std::vector<double>& stored(const std::string& name, Index size) const {
    const auto found = source_->find(prefix_ + name);
    if (found != source_->end() && (size < 0 || std::ssize(found->second) == size)) return found->second;
    throw input_error(
        "the checkpoint's {}{} doesn't fit this run. Restore the run's own files, or start afresh with "
        "--overwrite.",
        prefix_, name);
  }

  const State* source_;
  State* target_;
  std::string prefix_;
};

}  // namespace cubimax
