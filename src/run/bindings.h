#pragma once

#include <algorithm>
#include <cctype>

#include "base/numbers.h"
#include "run/option_table.h"

// Makers of a Binding for each kind of value. `field` maps a RunOptions& to a reference to one member.

namespace cubimax {

template <class T>
using Field = T& (*)(RunOptions&);

/// A number, an optional one or a list.
template <class T>
Binding number(Field<T> field, const std::string& placeholder, const Domain& domain) {
  const bool list = placeholder.find(',') != std::string::npos;
  return {placeholder,
          list ? fmt::format("a list with commas, each entry {}", domain.expected) : domain.expected,
          [=](const std::string& text, RunOptions& options) {
            return parse_number(text, domain, field(options));
          },
          [=](RunOptions& options) { return format_number(field(options)); }};
}

/// An enumeration, whose values are numbered like `names`.
template <class T>
Binding choice(Field<T> field, const std::vector<std::string>& names) {
  const auto parse = [=](std::string text, RunOptions& options) {
    for (char& c : text) c = static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
    const auto found = std::ranges::find(names, text);
    if (found != names.end()) field(options) = static_cast<T>(found - names.begin());
    return found != names.end();
  };
  return {"NAME", "one of " + join(names, ", "), parse,
          [=](RunOptions& options) { return names[static_cast<std::size_t>(field(options))]; }};
}

inline Binding path(Field<std::string> field, const std::string& placeholder) {
  const auto parse = [=](const std::string& text, RunOptions& options) {
    field(options) = text;
    return !text.empty() && text.find('\n') == std::string::npos;
  };
  return {placeholder, "a path, on one line", parse, field};
}

}  // namespace cubimax
