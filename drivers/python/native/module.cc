#include <nanobind/stl/optional.h>
#include <nanobind/stl/vector.h>

#include "config/model_file.h"
#include "cubimax/version.h"
#include "io/files.h"
#include "onnx/model.h"
#include "parallel/launcher.h"
#include "parallel/mpi_library.h"
#include "problems/catalog.h"
#include "report/page.h"
#include "report/run_charts.h"
#include "run/summary.h"
#include "session.h"

namespace cubimax::python {
namespace {

#ifdef OPEN_MPI
constexpr bool kBuiltWithOpenMpi = true;
#else
constexpr bool kBuiltWithOpenMpi = false;
#endif

nb::tuple place_in_world() {
  check_launcher(is_mpi_running() ? Communicator::world().size() : 0);
  if (needs_mpi()) {
    const nb::gil_scoped_release unlocked;
    const Hdf5Visit visit;  // As in Call
    require_mpi();
  }
  const Communicator world = is_mpi_running() ? Communicator::world() : Communicator::self();
  check_launcher(world.size());
  return nb::make_tuple(world.rank(), world.size());
}

nb::list option_table() {
  nb::list table;
  const std::unique_ptr<const Catalog> catalog = make_catalog(nullptr);
  for (const OptionSpec& spec : catalog->options()) {
    const char* use = spec.group == kReadingGroup     ? "reading"
                      : spec.group == kAdversaryGroup ? "adversary"
                                                      : "";
    table.append(nb::make_tuple(python_text(spec.name), use, python_text(spec.binding.placeholder),
                                python_text(spec.full_help())));
  }
  return table;
}

nb::dict load_record(nb::handle path) {
  const Hdf5Visit visit;
  const RunFolder folder(std::filesystem::absolute(text_of(path)));
  RunSummary run;
  run.read(folder);
  StoredResult stored = read_stored_result(folder.path());
  stored.tensors = folder.read_tensors(stored.x);
  std::vector<Setting> settings = read_settings(folder.config());
  const auto model = read_model_file(settings, folder.start_model());
  nb::dict record = record_of(stored, read_text(folder.config(), kMostTraceBytes), model.get());
  record["folder"] = python_text(folder.path().string());
  record["summary"] = python_text(run.json);
  record["trace"] = python_text(read_text(folder.trace(), kMostTraceBytes));
  return record;
}

nb::str report_on(nb::handle folder) {
  const Hdf5Visit visit;
  const std::vector<RunRecord> runs = read_run_records({text_of(folder)});
  return python_text(report_page(runs, charts_of(runs), {}));
}

nb::bytes trained_model(nb::handle record) {
  const Trained trained = trained_of(record);
  const OnnxModel model(trained.name, bytes_of(record.attr("model")));
  if (std::ssize(trained.stored.x) < model.graph(trained.stored.sample_shape).parameters())
    throw input_error("{}: its x is too short for its model. Restore the run's own files.", trained.name);
  return python_bytes(model.with_weights(trained.stored.sample_shape, trained.stored.x));
}

/// As a Failure with the arguments (status, message).
void translate(const std::exception_ptr& thrown, void* type) {
  try {
    std::rethrow_exception(thrown);
  } catch (const Error& error) {
    const nb::tuple arguments = nb::make_tuple(static_cast<int>(error.status()), python_text(error.what()));
    PyErr_SetObject(static_cast<PyObject*>(type), arguments.ptr());
  }
}

void define(nb::module_& module) {
  nb::set_leak_warnings(false);  // A traceback that lives until the interpreter ends may hold a Session.
  const nb::object failure = nb::steal(PyErr_NewException("cubimax._core.Failure", nullptr, nullptr));
  module.attr("Failure") = failure;
  nb::register_exception_translator(translate, failure.ptr());

  module.attr("version") = python_text(version());
  module.attr("built_with_open_mpi") = kBuiltWithOpenMpi;
  module.def("mpi_library", [] { return python_text(mpi_library_version()); });
  module.def("mpi_launcher", [] { return python_text(mpi_launcher()); });
  module.def("is_mpi_running", is_mpi_running);
  module.def("needs_mpi", needs_mpi);
  module.def("place", place_in_world);
  module.def("options", option_table);
  module.def("load", load_record);
  module.def("report", report_on);
  module.def("read_model", [](nb::handle path) { return python_bytes(OnnxModel(text_of(path)).bytes()); });
  module.def("trained_model", trained_model);

  nb::class_<Session>(module, "Session")
      .def(nb::init<std::optional<int>, bool>())
      .def_prop_ro("rank", &Session::rank)
      .def_prop_ro("size", &Session::size)
      .def_prop_ro("signal", &Session::signal)
      .def("close", &Session::close)
      .def("borrow", &Session::borrow)
      .def("agree", &Session::agree)
      .def("broadcast", &Session::broadcast)
      .def("solve", &Session::solve)
      .def("check", &Session::check)
      .def("describe", &Session::describe)
      .def("first_rows", &Session::first_rows)
      .def("evaluate", &Session::evaluate)
      .def("certify", &Session::certify)
      .def("predict", &Session::predict);
}

}  // namespace
}  // namespace cubimax::python

NB_MODULE(_core, module) { cubimax::python::define(module); }  // NOLINT(performance-unnecessary-value-param)
