#include "session.h"

#include <nanobind/stl/vector.h>

#include "base/text.h"
#include "command/signals.h"
#include "io/files.h"
#include "methods/constants.h"
#include "parallel/launcher.h"
#include "parallel/mpi_library.h"
#include "problems/catalog.h"
#include "problems/modelled.h"
#include "problems/user/parameters.h"
#include "run/assess.h"
#include "run/prediction.h"
#include "watcher.h"

namespace cubimax::python {
namespace {

/// What a problem in Python is to get of a file's labels.
const char* kind_of_labels(DataSet& data) {
  const SplitInfo& split = data.splits().front();
  if (!split.labelled()) return "none";
  if (split.numeric_labels || split.name != "train") return "numbers";
  Classes classes;
  try {
    classes = data.classes();
  } catch (const AgreedError&) {
    return "numbers";  // There are too many. Any other fault shows again when they are read.
  }
  bool whole = true;
  for (const std::string& name : classes) {
    const std::optional<double> value = to_number<double>(name);
    if (!value || !std::isfinite(*value)) return "classes";
    whole = whole && *value == std::floor(*value);
  }
  return whole ? "integers" : "numbers";
}

}  // namespace

/// A Python Request, in C++.
struct Session::Request {
  Request(Session& session, nb::handle request) : interpreter(session.rank()) {
    session.ranks().agree([&] {
      if (const nb::object driver = request.attr("driver"); !driver.is_none())
        problem.emplace(driver, interpreter);
      catalog = make_catalog(problem ? &*problem : nullptr);
      settings = settings_of(request.attr("settings"));
      const nb::object source = request.attr("source");
      path = text_of(source.attr("path"));
      lent = lent_data_of(source);
    });
  }

  /// Collective.
  Job job(Communicator& ranks) {
    Job job{.catalog = *catalog, .settings = settings, .needs_output = false};
    if (problem) {
      const std::vector<Setting> own = parameter_settings(*problem);
      job.settings.insert(job.settings.begin(), own.begin(), own.end());
    }
    if (!lent.splits.empty()) job.data = &memory.emplace(ranks, std::move(lent));
    if (!path.empty()) job.settings.push_back({"data", path});
    return job;
  }

  Interpreter interpreter;
  std::optional<PythonProblem> problem;
  std::unique_ptr<const Catalog> catalog;
  std::vector<Setting> settings;
  std::string path;
  LentData lent;
  std::optional<MemoryData> memory;
};

Session::Session(std::optional<int> handle, bool alone) {
  const nb::gil_scoped_release unlocked;
  if (handle) {
    require_mpi();
    call_.emplace(nullptr, MPI_Comm_f2c(*handle));
  } else if (!alone && (needs_mpi() || is_mpi_running())) {
    call_.emplace(nullptr, MPI_COMM_WORLD);
  } else {
    call_.emplace(nullptr);
  }
  if (!handle && !alone) check_launcher(size());
}

Communicator& Session::ranks() {
  if (!call_) throw std::logic_error("the session is closed");
  return call_->communicator();
}

void Session::agree(nb::handle failure, bool is_bad_input) {
  const std::string text = text_of(failure);
  const nb::gil_scoped_release unlocked;
  ranks().agree([&] {
    if (!text.empty()) throw Error(is_bad_input ? ExitStatus::bad_input : ExitStatus::other, text);
  });
}

nb::bytes Session::broadcast(nb::handle bytes) {
  std::string own = bytes_of(bytes);
  {
    const nb::gil_scoped_release unlocked;
    ranks().broadcast_resized(own);
  }
  return python_bytes(own);
}

void Session::work(Interpreter& interpreter, const std::function<void()>& body) {
  std::exception_ptr failure;
  {
    const nb::gil_scoped_release unlocked;
    std::optional<BorrowedSignals> borrowed;
    std::optional<StopDeadline> deadline;
    if (signals_) {
      borrowed.emplace(*signals_);
      deadline.emplace(ranks());
      ranks().obey(BorrowedSignals::flag());
    }
    try {
      body();
    } catch (const AgreedError&) {
      failure = std::current_exception();
    } catch (const std::exception&) {
      failure = std::make_exception_ptr(current_error());
      if (size() > 1) {
        fmt::print(stderr, "cubimax: {}\n", current_error().what());
        ranks().abort(current_error().status());
      }
    }
    double number = borrowed ? BorrowedSignals::caught() : 0;
    ranks().maximum({&number, 1});
    signal_ = static_cast<int>(number);
  }
  interpreter.rethrow();
  if (failure) std::rethrow_exception(failure);
}

nb::dict Session::solve(nb::handle request, nb::handle watcher) {
  Request own(*this, request);
  PythonWatcher observer(watcher, own.interpreter);
  const bool overwrite = nb::cast<bool>(request.attr("overwrite"));
  RunSummary run;
  std::string config;
  std::string trace;
  work(own.interpreter, [&] {
    Job job = own.job(ranks());
    job.overwrite = overwrite;
    run = cubimax::solve(ranks(), job, observer);
    run.share(ranks());
    ranks().on_root([&] {
      const std::string& output = run.options.output;
      config = to_ini(run.options);
      trace = output.empty() ? observer.trace() : read_text(RunFolder(output).trace(), kMostTraceBytes);
      if (run.already_finished)
        run.trained.stored.tensors = RunFolder(output).read_tensors(run.trained.stored.x);
    });
    ranks().broadcast_resized(config);
    ranks().broadcast_resized(trace);
  });
  nb::dict record =
      record_of(run.trained.stored, config, run.options.part<ModelOptions>().file.content.get());
  record["folder"] = python_text(run.options.output);
  record["summary"] = python_text(run.json);
  record["trace"] = python_text(trace);
  record["function_seconds"] = own.problem ? own.problem->seconds() : 0;
  return record;
}

nb::list Session::check(nb::handle request) {
  Request own(*this, request);
  std::vector<std::string> messages;
  work(own.interpreter, [&] {
    for (const Fault& fault : check_job(ranks(), own.job(ranks()))) messages.push_back(fault.message);
  });
  return python_texts(messages);
}

nb::tuple Session::describe(nb::handle request, bool with_labels) {
  Request own(*this, request);
  std::vector<Index> shape;
  const char* kind = "";
  work(own.interpreter, [&] {
    DataOptions reading;
    ranks().agree([&] { reading = parse_settings(*own.catalog, own.settings).reading; });
    DataFile file(ranks(), own.path, reading);
    shape = file.splits().front().sample_shape;
    if (with_labels) kind = kind_of_labels(file);
  });
  return nb::make_tuple(shape, kind);
}

nb::tuple Session::first_rows(nb::handle request, Index count) {
  Request own(*this, request);
  SplitInfo split;
  std::vector<double> features;
  std::vector<double> labels;
  work(own.interpreter, [&] {
    const OpenData open(ranks(), own.job(ranks()));
    Selection first = open.train;
    first.part = {};
    first.rows = std::min(count, (split = open.data->split("train")).rows);
    const Shard shard = open.data->read(first, std::numeric_limits<Index>::max(), 0);
    features.resize(shard.rows.size() * shard.sample_size());
    for (Index row = shard.rows.begin; row < shard.rows.end; ++row) {
      shard.copy_row(row, &features[(row - shard.rows.begin) * shard.sample_size()]);
      labels.push_back(shard.held.label_value(row));
    }
    features = ranks().gather(features);
    labels = ranks().gather(labels);
  });
  return nb::make_tuple(split.sample_shape, NewArray(features).array, NewArray(labels).array,
                        split.nonzeros.has_value());
}

nb::list Session::with_run(nb::handle record, nb::handle request, bool reads_labels,
                           const std::function<void(const FinishedRun&)>& body) {
  Request own(*this, request);
  Trained trained;
  RowsRequest rows{.path = own.path, .reads_labels = reads_labels};
  ranks().agree([&] {
    trained = trained_of(record);
    if (own.problem)
      std::erase_if(trained.settings, [](const Setting& given) { return given.name == "problem"; });
    rows.split = text_of(request.attr("split"));
    rows.is_own_table = nb::cast<bool>(request.attr("is_own"));
    for (const Setting& setting : own.settings) {
      const OptionSpec* spec = own.catalog->find(setting.name);
      if (spec == nullptr)
        throw input_error("--{}: is not an option of this problem. Drop it.", setting.name);
      if (spec->group == kReadingGroup) rows.reading.push_back(setting);
      if (spec->group == kAdversaryGroup) rows.adversary.push_back(setting);
      if (setting.name == "threat") leave_threat(trained, setting.shown());
    }
  });
  std::vector<std::string> notes;
  work(own.interpreter, [&] {
    Job job = own.job(ranks());
    std::erase_if(job.settings,
                  [](const Setting& given) { return given.name != "threads" && given.name != "io"; });
    in_threads(ranks(), job, [&](Communicator& team, const Job& shared) {
      RowsRequest wanted = rows;
      wanted.table = shared.data;
      const FinishedRun run(team, *own.catalog, trained, wanted);
      if (team.is_root()) notes = run.notes;
      body(run);
    });
  });
  return python_texts(notes);
}

nb::tuple Session::evaluate(nb::handle record, nb::handle request, std::optional<Index> samples) {
  std::string json;
  const nb::list notes = with_run(record, request, true, [&](const FinishedRun& run) {
    const Scores scores = cubimax::evaluate(run, samples.value_or(kAllRows));
    if (run.communicator.is_first_thread()) json = to_json(scores);
  });
  return nb::make_tuple(python_text(json), notes);
}

nb::tuple Session::certify(nb::handle record, nb::handle request, std::optional<Index> samples,
                           std::optional<double> tolerance, std::optional<Index> steps,
                           std::optional<double> seconds) {
  std::string json;
  const nb::list notes = with_run(record, request, true, [&](const FinishedRun& run) {
    const Conditions found = cubimax::certify(run, {samples, tolerance, steps, seconds});
    const SolverOptions& solver = run.options.solver;
    if (run.communicator.is_first_thread())
      json = to_json(found, solver.lipschitz2 ? std::optional(lipschitz_phi(solver)) : std::nullopt);
  });
  return nb::make_tuple(python_text(json), notes);
}

nb::tuple Session::predict(nb::handle record, nb::handle request) {
  std::vector<double> classes;
  std::vector<double> scores;
  const nb::list notes = with_run(record, request, false, [&](const FinishedRun& run) {
    Prediction(run).for_each_row([&](Index /*row*/, Index predicted, const Vector& own) {
      classes.push_back(static_cast<double>(predicted));
      scores.insert(scores.end(), own.begin(), own.end());
    });
  });
  return nb::make_tuple(NewArray(classes).array, NewArray(scores).array, notes);
}

}  // namespace cubimax::python
