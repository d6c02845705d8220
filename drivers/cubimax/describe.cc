#include "describe.h"

#include <fstream>
#include <nlohmann/json.hpp>

#include "base/text.h"
#include "io/data_file.h"
#include "io/files.h"
#include "io/run_folder.h"

namespace cubimax {
namespace {

using Json = nlohmann::json;

std::string scale_text(const SplitInfo& split) {
  if (split.scale_assumed) return ", divided by 255 (8-bit images with no scale attribute)";
  if (split.scale == 1.0 / 255) return ", divided by 255";
  return split.scale == 1 ? "" : fmt::format(", times {}", split.scale);
}

std::string figure(const Json& value, int digits) {
  return value.is_number() ? fmt::format("{:.{}g}", value.get<double>(), digits) : "not finite";
}

void describe_test(const Json& test) {
  if (test.empty()) return;
  fmt::print("  test       Φ {}", figure(test.at("phi"), 6));
  if (test.contains("accuracy")) {
    fmt::print(", clean accuracy {:.4f}, robust accuracy {:.4f}", test.at("accuracy").get<double>(),
               test.at("robust_accuracy").get<double>());
  }
  fmt::print("\n");
}

void describe_summary(const std::string& path, const Json& summary) {
  const auto text = [&](const char* key) { return summary.at(key).get<std::string>(); };
  const auto count = [&](const char* key) { return summary.at(key).get<Index>(); };
  const auto seconds = [&](const char* key) { return summary.at("seconds").at(key).get<double>(); };
  const auto percent = [&](const char* key) {
    return seconds("solve") > 0 ? 100 * seconds(key) / seconds("solve") : 0;
  };

  fmt::print("{}: {} by {}, on {} rank{}\n", path, text("problem"), text("method"), count("ranks"),
             count("ranks") == 1 ? "" : "s");
  fmt::print("  status     {}, after {} iterations ({:.2f} epochs)\n", text("status"), count("iterations"),
             summary.at("epochs").get<double>());
  fmt::print("  training   Φ {}, gradient norm {}, on {} rows\n", figure(summary.at("phi"), 9),
             figure(summary.at("gradient_norm"), 3), count("phi_samples"));
  describe_test(summary.at("test"));
  fmt::print("  work       {} gradients and {} Hessian-vector products of one sample\n",
             count("gradient_samples"), count("hvp_samples"));
  if (count("nonconcave_samples") > 0) {
    fmt::print("  concavity  {} of {} Hessian samples were not concave in y, and were damped\n",
               count("nonconcave_samples"), count("examined_samples"));
  }
  fmt::print("  solve      {:.2f} s: compute {:.0f}%, communication {:.0f}%, serial {:.0f}%\n",
             seconds("solve"), percent("compute"), percent("communication"), percent("serial"));
  fmt::print("  besides    I/O {:.2f} s, evaluation {:.2f} s\n", seconds("io"), seconds("evaluation"));
}

}  // namespace

void describe_data(Communicator& communicator, const std::string& path) {
  constexpr std::size_t kShownClasses = 20;
  DataFile data(communicator, path);
  Classes classes = data.has_split("train") && data.split("train").labelled ? data.classes() : Classes();
  if (!communicator.is_root()) return;

  fmt::print("{}\n", path);
  for (const SplitInfo& split : data.splits()) {
    fmt::print("  {:9}{} rows of {} {}{}{}\n", split.name, split.rows, join(split.sample_shape, "x"),
               split.type, scale_text(split), split.labelled ? "" : ", no labels");
  }
  const std::size_t count = classes.size();
  if (count > kShownClasses) {
    classes.resize(kShownClasses);
    classes.emplace_back("...");
  }
  if (count > 0) fmt::print("  classes  {}: {}\n", count, join(classes, ", "));
}

void describe_run(const std::string& path) {
  const RunFolder folder(path);
  folder.require_run();
  if (!std::filesystem::exists(folder.summary())) {
    std::ifstream trace(folder.trace());
    const Index lines = std::count(std::istreambuf_iterator<char>(trace), {}, '\n');
    return fmt::print("{}: still running or cut off, after {} iterations\n", path,
                      std::max<Index>(0, lines - 1));
  }
  try {
    describe_summary(path, Json::parse(read_text(folder.summary())));
  } catch (const Json::exception& error) {
    throw input_error("{}: is damaged ({}). Restore it, or solve again.", folder.summary().string(),
                      error.what());
  }
}

}  // namespace cubimax
