#include "command/solve_line.h"
#include "run/job.h"

namespace cubimax {

void run_check(Communicator& communicator, const Arguments& arguments, const Catalog& catalog) {
  CommandLine line(
      "check", "--data DATA.h5 [options]",
      "Holds the problem's derivatives to finite differences on a few rows, at --x0 or near the start,\n"
      "and tests symmetry and concavity in y. It exits with 2 if it finds a fault.",
      "cubimax check --data table.h5");
  for (const OptionSpec& spec : catalog.offered()) {
    const bool wanted = spec.group == kReadingGroup || spec.group.starts_with("Options of") ||
                        spec.name == "data" || spec.name == "x0" || spec.name == "y0" || spec.name == "seed";
    if (wanted) line.add(spec.name, spec.binding.placeholder, spec.full_help(), spec.group);
  }
  if (!line.parse(communicator, arguments)) return;
  communicator.on_root([&] {
    Communicator alone = Communicator::self();
    std::string faults;
    for (const Fault& found : check_job(alone, {catalog, settings_of(line, catalog)}))
      faults += "\n  " + found.message;
    if (!faults.empty())
      throw input_error("{} fails its check. Correct the first of these, as later ones may follow from it:{}",
                        catalog.problems().front()->name(), faults);
    fmt::print(
        "The derivatives match finite differences, the Hessian is symmetric, and f is concave in y.\n");
  });
}

}  // namespace cubimax
