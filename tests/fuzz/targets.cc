#include "fuzz/targets.h"

#include <unistd.h>

#include <fstream>

#include "config/settings.h"
#include "import/import.h"
#include "io/feature_array.h"
#include "io/ini.h"
#include "io/label_array.h"
#include "io/number_table.h"
#include "models/built_in.h"
#include "onnx/model.h"
#include "onnx/program.h"
#include "problems/catalog.h"

namespace cubimax {
namespace {

class FuzzFolder {
 public:
  FuzzFolder() { std::filesystem::create_directories(path_); }
  FuzzFolder(const FuzzFolder&) = delete;
  FuzzFolder& operator=(const FuzzFolder&) = delete;
  ~FuzzFolder() {
    std::error_code ignored;
    std::filesystem::remove_all(path_, ignored);
  }

  InputFile file(const std::string& name, std::string_view content) const {
    std::ofstream(path_ / name, std::ios::binary) << content;
    return {path_ / name, name};
  }

 private:
  std::filesystem::path path_ =
      std::filesystem::temp_directory_path() / fmt::format("cubimax-fuzz-{}", getpid());
};

template <class Parse>
bool takes(Parse parse) {
  try {
    parse();
    return true;
  } catch (const Error& error) {
    if (error.status() != ExitStatus::bad_input) throw;
    return false;
  }
}

/// What an importer writes must be a sound data set.
bool imports(ImportFormat format, const ImportOptions& options,
             const std::vector<std::string_view>& contents) {
  const FuzzFolder folder;
  std::vector<InputFile> files;
  files.reserve(contents.size());
  for (const std::string_view content : contents)
    files.push_back(folder.file(std::to_string(files.size()), content));
  Hdf5File output = Hdf5File::create(folder.file("out.h5", "").path, "out.h5");
  ImportJob job(options, {files, files}, output, nullptr);
  takes([&] { format_of(job); });
  if (!takes([&] { import_as(format, job); })) return false;
  for (const std::string group : kSplitGroups) {
    LabelArray labels(output, group + "/labels");
    labels.use(labels.names().value_or(Classes()));
    const auto features = FeatureArray::open(output, group + "/features", labels.rows());
    if (features->rows() != labels.rows()) throw std::logic_error("the labels don't match the rows");
    RowBlock block;
    features->read({0, labels.rows()}, block);
    labels.read(block.rows, block.labels);
  }
  return true;
}

/// The first byte chooses the options.
bool feed_csv(std::string_view input) {
  if (input.empty()) return false;
  const auto bits = static_cast<unsigned char>(input.front());
  const ImportOptions options{.keep_case = bits >= 128,
                              .label = std::array{"", "1", "y", "-2"}[bits / 16 % 4],
                              .missing = static_cast<MissingCells>(bits % 4),
                              .text = static_cast<TextColumns>(bits / 4 % 4 % 3)};
  return imports(ImportFormat::csv, options, {input.substr(1)});
}

bool feed_libsvm(std::string_view input) { return imports(ImportFormat::libsvm, {}, {input}); }

/// The first byte is the length of the first of two files.
bool feed_idx(std::string_view input) {
  if (input.empty()) return false;
  const std::string_view first = input.substr(1, static_cast<unsigned char>(input.front()));
  return imports(ImportFormat::idx, {}, {first, input.substr(1 + first.size())});
}

/// The options that are written for a run must read back as they are.
bool feed_ini(std::string_view input) {
  const FuzzFolder folder;
  const auto rewritten = [&](std::string_view text) {
    return to_ini(
        resolve_settings(*make_catalog(nullptr), read_settings(folder.file("run.ini", text).path), {20}));
  };
  std::string text;
  if (!takes([&] { text = rewritten(input); })) return false;
  if (rewritten(text) != text) throw std::logic_error("the options changed when they were read again");
  return true;
}

bool feed_trace(std::string_view input) {
  const FuzzFolder folder;
  NumberTable table;
  if (!takes([&] { table = read_number_table(folder.file("trace.csv", input).path, {"phi"}); })) return false;
  for (const auto& [name, column] : table) {
    if (column.size() != table.begin()->second.size()) throw std::logic_error("the columns differ in length");
  }
  return true;
}

/// A model that is taken must read back as the same network, once it has been written with its own weights.
bool feed_onnx(std::string_view input) {
  constexpr Index kMostWeights = 1 << 16;
  const FuzzFolder folder;
  std::optional<OnnxModel> model;
  std::optional<Graph> graph;
  Shape shape;
  const bool taken = takes([&] {
    model.emplace(folder.file("model.onnx", input).path, kMostWeights);
    shape = parse_onnx(model->bytes()).input_shape;
    shape.erase(shape.begin());
    std::ranges::replace(shape, OnnxProgram::kOpenSide, 5);
    checked_count(shape, kMostWeights);
    graph = model->graph(shape);
  });
  if (!taken || !model || !graph) return false;
  const std::vector<double> x = graph->initial_parameters(0);
  const OnnxModel again(folder.file("again.onnx", model->with_weights(shape, x)).path, 100 * kMostWeights);
  if (again.graph(shape).initial_parameters(0) != x)
    throw std::logic_error("the weights changed when they were read again");
  return true;
}

std::string onnx_seed() {
  const Graph graph = built_in_graph({Model::mlp, {2}, Activation::elu, {3}, 2});
  return exported_onnx(graph, {1, 3}, graph.initial_parameters(0));
}

}  // namespace

const std::vector<FuzzTarget>& fuzz_targets() {
  using namespace std::string_literals;
  static const std::vector<FuzzTarget> targets = {
      {"csv",
       feed_csv,
       {"@a,b,y\n1,2.5,0\n-3,4e2,1\n",
        "ITitle\r\n\r\n;a;\"b \"\"c\"\"\";town;y\r\n0;1.234,5;NA;\"x\ny\";Yes\r\n1;−2;7;Z;no\r\n;;;;\r\n",
        "P# 1 2\n1 2  3\n0\t4 TRUE\n", "@\xFF\xFE"s + "1\0,\0"s + "2\0\n\0"s}},
      {"libsvm",
       feed_libsvm,
       {"+1 1:0.5 3:2\n-1 2:1e-3\n", "# note\r\nspam qid:3 7:1,5 0:2 # more\r\nham\r\n"}},
      {"idx",
       feed_idx,
       {"\x0A\0\0\x08\x01\0\0\0\x02\x01\x07\0\0\x0B\x03\0\0\0\x02\0\0\0\x01\0\0\0\x01wxyz"s}},
      {"ini",
       feed_ini,
       {"[run]\nproblem = auc\ndata = \"a b.h5\" # here\noutput=r\nmemory = 1.5G\nmodel = mlp\nhidden = "
        "3,4\n",
        "problem=synthetic\r\ndata=d\r\noutput='r'\r\nMethod=imcn\r\nx0=1,2e3,-3\r\nevaluate_every="
        "2s\r\nbatch=all\r\n"}},
      {"onnx", feed_onnx, {onnx_seed()}},
      {"trace", feed_trace, {"iteration,phi\n1,0.5\n2,\n3,na"}}};
  return targets;
}

}  // namespace cubimax
