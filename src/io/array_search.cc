#include "io/array_search.h"

#include <algorithm>
#include <cctype>

#include "base/text.h"
#include "io/feature_array.h"
#include "io/label_array.h"

namespace cubimax {
namespace {

constexpr std::size_t kMostLinks = 10000;

/// An array, or a group that stands for one.
struct Entry {
  std::string path;
  std::vector<Index> shape;
  std::string type;
};

std::vector<Entry> entries_of(const Hdf5File& file) {
  std::vector<Entry> entries;
  for (const std::string& path : file.paths(kMostLinks)) {
    if (!entries.empty() && path.starts_with(entries.back().path + "/")) continue;
    try {
      if (is_sparse_group(file, path)) {
        entries.push_back({path, sparse_shape(file, path), "sparse"});
      } else if (is_categorical_group(file, path)) {
        entries.push_back({path, file.array(path + "/codes").shape(), "text"});
      } else if (!file.is_group(path)) {
        const Hdf5Array array = file.array(path);
        entries.push_back({path, array.shape(), array.type_name()});
      }
    } catch (const Error&) {
      entries.push_back({path, {}, "unreadable"});  // A broken link, or a named type
    }
  }
  return entries;
}

/// The words of a path in lower case: "/X_train" and "/trainX" both have "train" and "x".
std::vector<std::string> words_of(std::string_view path) {
  std::string spaced;
  for (std::size_t i = 0; i < path.size(); ++i) {
    const auto c = static_cast<unsigned char>(path[i]);
    if (i > 0 && std::isupper(c) != 0 && std::islower(static_cast<unsigned char>(path[i - 1])) != 0)
      spaced += ' ';
    spaced += std::isalnum(c) != 0 ? path[i] : ' ';
  }
  spaced = lower_case(spaced);
  for (const std::string_view word : {"training", "testing"}) {
    if (const auto at = spaced.find(word); at != std::string::npos) spaced.erase(at + word.size() - 3, 3);
  }
  std::vector<std::string> words;
  for (const std::string_view word : split(spaced, ' ')) {
    const bool joined = word == "xtrain" || word == "ytrain" || word == "xtest" || word == "ytest";
    if (joined) words.emplace_back(word.substr(0, 1));
    if (!word.empty()) words.emplace_back(word.substr(joined ? 1 : 0));
  }
  return words;
}

bool has_word(std::string_view path, std::initializer_list<std::string_view> wanted) {
  const std::vector<std::string> words = words_of(path);
  return std::find_first_of(words.begin(), words.end(), wanted.begin(), wanted.end()) != words.end();
}

bool is_for_tests(std::string_view path) { return has_word(path, {"test", "t10k"}); }
bool is_for_validation(std::string_view path) {
  return has_word(path, {"val", "valid", "validation", "dev"});
}

std::string_view leaf_of(std::string_view path) { return path.substr(path.rfind('/') + 1); }
std::string_view group_of(std::string_view path) { return path.substr(0, path.rfind('/')); }

bool has_label_name(const Entry& entry) {
  return has_word(leaf_of(entry.path),
                  {"y", "label", "labels", "target", "targets", "class", "classes", "outcome"});
}

bool may_be_features(const Entry& entry) {
  if (entry.type == "sparse") return true;
  const bool numeric = entry.type != "text" && entry.type != "other";
  return numeric && entry.shape.size() >= 2 && entry.shape.size() <= 4 && !has_label_name(entry);
}

/// How many labels the entry would hold, or −1.
Index label_count(const Entry& entry) {
  const std::vector<Index>& shape = entry.shape;
  if (entry.type == "sparse" || entry.type == "other" || shape.empty() || shape.size() > 2) return -1;
  if (shape.size() == 1 || shape[1] == 1) return shape[0];
  if (shape[0] == 1) return shape[1];
  return has_label_name(entry) ? shape[0] : -1;
}

using Entries = std::vector<Entry>;

template <class Test>
Entries those(Entries entries, Test test) {
  std::erase_if(entries, [&](const Entry& entry) { return !test(entry); });
  return entries;
}

/// Narrows the choice to those that pass, if any does.
template <class Test>
void prefer(Entries& entries, Test test) {
  if (Entries passed = those(entries, test); !passed.empty()) entries = std::move(passed);
}

std::string the_only(const Entries& entries) { return entries.size() == 1 ? entries.front().path : ""; }

bool goes_with(const Entry& labels, const Entry& features) {
  const std::vector<Index>& shape = features.shape;
  const Index count = label_count(labels);
  return labels.path != features.path && !shape.empty() && count >= 0 &&
         (count == shape[0] || (shape.size() == 2 && count == shape[1] && has_label_name(labels)));
}

std::string find_labels(const Entries& all, const std::string& features_path) {
  const auto features = std::ranges::find(all, features_path, &Entry::path);
  if (features == all.end()) return "";
  Entries found = those(all, [&](const Entry& entry) {
    return is_for_tests(entry.path) == is_for_tests(features_path) &&
           is_for_validation(entry.path) == is_for_validation(features_path) &&
           (goes_with(entry, *features) || (has_label_name(entry) && label_count(entry) >= 0));
  });
  // Labels of the wrong length are found too, so that the message can say so.
  const bool named = std::ranges::any_of(found, [](const Entry& entry) {
    return has_label_name(entry) && !has_word(leaf_of(entry.path), {"class", "classes"});
  });
  if (named) prefer(found, has_label_name);
  prefer(found, [&](const Entry& entry) { return goes_with(entry, *features); });
  prefer(found, has_label_name);
  prefer(found, [&](const Entry& entry) { return group_of(entry.path) == group_of(features_path); });
  return the_only(found);
}

std::string find_training_features(const Entries& all, const std::string& labels_path) {
  Entries found = those(all, [&](const Entry& entry) {
    return may_be_features(entry) && entry.path != labels_path && !is_for_tests(entry.path);
  });
  prefer(found, [](const Entry& entry) { return !is_for_validation(entry.path); });
  prefer(found, [](const Entry& entry) { return has_word(entry.path, {"train"}); });
  prefer(found, [](const Entry& entry) { return entry.shape.size() != 2 || label_count(entry) < 0; });
  prefer(found, [&](const Entry& entry) {
    return std::ranges::any_of(all, [&](const Entry& labels) { return goes_with(labels, entry); });
  });
  // AnnData keeps its matrix at /X, and others that are derived from it in groups.
  const auto at_root = those(found, [](const Entry& entry) { return group_of(entry.path).empty(); });
  return the_only(at_root) == "/X" ? "/X" : the_only(found);
}

std::string test_twin(const Entries& all, const std::string& path) {
  const auto stem = [](std::string_view any) {
    std::vector<std::string> words = words_of(any);
    std::erase_if(words, [](const std::string& word) { return word == "train" || is_for_tests(word); });
    return words;
  };
  if (path.empty() || is_for_tests(path)) return "";
  return the_only(those(
      all, [&](const Entry& entry) { return is_for_tests(entry.path) && stem(entry.path) == stem(path); }));
}

void check_given(const Hdf5File& file, std::string& path, const char* option) {
  if (path.empty()) return;
  if (!path.starts_with('/')) path.insert(path.begin(), '/');
  while (path.size() > 1 && path.ends_with('/')) path.pop_back();
  if (file.contains(path)) return;
  throw input_error("{}: has no {}. It holds {}. Give --{} one of those.", file.where(), path,
                    list_arrays(file), option);
}

}  // namespace

ArrayPaths find_arrays(const Hdf5File& file, const ArrayPaths& given) {
  ArrayPaths paths = given;
  auto& [train, test] = paths;
  check_given(file, train.features, "features");
  check_given(file, train.labels, "labels");
  check_given(file, test.features, "test-features");
  check_given(file, test.labels, "test-labels");
  check_given(file, train.groups, "groups");
  check_given(file, test.groups, "test-groups");
  const auto settle = [](std::string& path, const std::string& found) {
    if (path.empty()) path = found;
  };
  const auto own = [&](const std::string& path) { return file.contains(path) ? path : ""; };

  Entries all = entries_of(file);
  settle(test.groups, test_twin(all, train.groups));
  std::erase_if(all, [&](const Entry& entry) {
    return (entry.path == paths.train.groups || entry.path == paths.test.groups) && !has_label_name(entry);
  });
  settle(train.features, own("/train/features"));
  if (train.features.empty() || train.features == "/train/features")
    settle(test.features, own("/test/features"));
  if (test.features != "/test/features") settle(train.features, find_training_features(all, train.labels));
  if (train.features.empty() && test.features.empty()) {
    const Entries tables = those(all, may_be_features);
    if (tables.size() == 1 && is_for_tests(tables.front().path)) test.features = tables.front().path;
  }
  if (train.features.empty() && test.features.empty()) {
    throw input_error(
        "{}: has no /train/features, and it isn't plain what takes their place. It holds {}. Name the arrays "
        "with --features and --labels.",
        file.where(), list_arrays(file));
  }
  if (train.features == "/train/features") settle(train.labels, own("/train/labels"));
  settle(train.labels, find_labels(all, train.features));
  settle(test.features, test_twin(all, train.features));
  if (test.features.empty()) return paths;
  settle(test.labels, test_twin(all, train.labels));
  if (test.features == "/test/features") settle(test.labels, own("/test/labels"));
  settle(test.labels, find_labels(all, test.features));
  return paths;
}

std::string test_twin(const Hdf5File& file, const std::string& path) {
  return test_twin(entries_of(file), path);
}

std::string list_arrays(const Hdf5File& file) {
  std::vector<std::string> lines;
  for (const auto& [path, shape, type] : entries_of(file)) {
    lines.push_back(fmt::format("{} ({} [{}])", path, type, join(shape, ", ")));
  }
  return lines.empty() ? "no arrays" : join_some(lines, 20);
}

}  // namespace cubimax
