#pragma once

#include <algorithm>

#include "base/numbers.h"
#include "config/option_spec.h"

// Makers of a Binding for each kind of value. `field` maps a RunOptions& to a reference to one member.

#define FIELD(member) (+[](RunOptions& options) -> auto& { return options.member; })

namespace cubimax {

template <class T>
using Field = T& (*)(RunOptions&);

/// For an option whose values are words.
template <class Parse>
auto from_text(Parse parse) {
  return [=](const Value& value, RunOptions& options) {
    return std::holds_alternative<std::string>(value) && parse(std::get<std::string>(value), options);
  };
}

/// Takes a number as text, or as a program gave it.
template <class T>
bool take_number(const Value& value, const Domain& domain, T& out) {
  const auto admits = [&](double number) { return std::isfinite(number) && domain.admits(number); };
  return std::visit(
      [&]<class Given>(const Given& given) {
        if constexpr (std::is_same_v<Given, std::string>) {
          return parse_number(given, domain, out);
        } else if constexpr (!std::is_same_v<T, Given> && !std::is_same_v<T, std::optional<Given>>) {
          return false;
        } else if constexpr (std::is_arithmetic_v<Given>) {
          out = given;
          return admits(static_cast<double>(given));
        } else {
          out = given;
          return std::ranges::all_of(given, admits);
        }
      },
      value);
}

/// A number, an optional one or a list.
template <class T>
Binding number(Field<T> field, const std::string& placeholder, const Domain& domain) {
  const bool list = placeholder.find(',') != std::string::npos;
  return {placeholder,
          list ? fmt::format("a list with commas, each entry {}", domain.expected) : domain.expected,
          [=](const Value& value, RunOptions& options) { return take_number(value, domain, field(options)); },
          [=](RunOptions& options) { return format_number(field(options)); }};
}

/// An enumeration, whose values are numbered like `names`. An optional one is set in every resolved run.
template <class T>
Binding choice(Field<T> field, const std::vector<std::string>& names) {
  using Enumeration = typename decltype(std::optional(std::declval<T>()))::value_type;
  const auto parse = [=](const std::string& text, RunOptions& options) {
    const auto found = std::ranges::find(names, lower_case(text));
    if (found != names.end()) field(options) = static_cast<Enumeration>(found - names.begin());
    return found != names.end();
  };
  const auto format = [=](RunOptions& options) {
    const std::optional<Enumeration> value = field(options);
    return value ? names[static_cast<std::size_t>(*value)] : "";
  };
  return {"NAME", "one of " + join(names, ", "), from_text(parse), format, names};
}

/// A switch, which an option file sets with true or false. Unless it is `recorded`, config.ini leaves it out.
inline Binding flag(Field<bool> field, bool recorded = true) {
  const auto parse = [=](const Value& value, RunOptions& options) {
    if (const bool* given = std::get_if<bool>(&value)) {
      field(options) = *given;
      return true;
    }
    const auto* text = std::get_if<std::string>(&value);
    const std::array<std::string, 8> words = {"false", "no", "off", "0", "true", "yes", "on", "1"};
    const auto position = std::ranges::find(words, text != nullptr ? lower_case(*text) : "") - words.begin();
    field(options) = position >= 4;
    return position < std::ssize(words);
  };
  return {"", "true or false", parse,
          [=](RunOptions& options) { return recorded && field(options) ? "true" : ""; }};
}

inline Binding batch_size(Field<Index> field) {
  const auto parse = [=](const Value& value, RunOptions& options) {
    field(options) = kAllRows;
    return value == Value("all") || take_number(value, kPositiveCount, field(options));
  };
  return {"N", fmt::format("{}, or all", kPositiveCount.expected), parse, [=](RunOptions& options) {
            return field(options) == kAllRows ? "all" : format_number(field(options));
          }};
}

inline Binding byte_size(Field<std::optional<Index>> field) {
  const auto parse = [=](const std::string& text, RunOptions& options) {
    return (field(options) = parse_size(text)).has_value();
  };
  return {"SIZE", kExpectedSize, from_text(parse),
          [=](RunOptions& options) { return field(options) ? format_size(*field(options)) : ""; }};
}

inline Binding interval(Field<std::optional<Interval>> field) {
  const auto parse = [=](std::string_view text, RunOptions& options) {
    Interval& value = field(options).emplace(Interval{.in_seconds = text.ends_with('s')});
    if (value.in_seconds) text.remove_suffix(1);
    return parse_number(text, kPositive, value.amount) &&
           (value.in_seconds || value.amount == std::floor(value.amount));
  };
  const auto format = [=](RunOptions& options) {
    const std::optional<Interval>& value = field(options);
    return value ? fmt::format("{}{}", value->amount, value->in_seconds ? "s" : "") : "";
  };
  return {"N|Ss", "a number of iterations, or of seconds as in 2.5s", from_text(parse), format};
}

inline Binding path(Field<std::string> field, const std::string& placeholder) {
  const auto parse = [=](const std::string& text, RunOptions& options) {
    field(options) = text;
    return !text.empty() && text.find('\n') == std::string::npos;
  };
  return {placeholder, "a path, on one line", from_text(parse), field};
}

}  // namespace cubimax
