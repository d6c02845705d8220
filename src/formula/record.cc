#include "formula/record.h"

namespace cubimax::detail {
namespace {

/// Beyond this, reading a minibatch's log from memory is no quicker than making it again in the cache.
constexpr std::size_t kMostLogBytes = std::size_t{1} << 20U;

template <class T>
T* data_or_null(std::span<T> all) {
  return all.empty() ? nullptr : all.data();
}

template <class T>
std::span<const T> slice(const std::vector<T>& all, Range range) {
  return std::span(all).subspan(range.begin, range.size());
}

double* room_for(std::vector<double>& scratch, std::size_t size) {
  if (scratch.size() < size) scratch.resize(size);
  return scratch.data();
}

/// A batch's rows lie apart, so the processor can't guess the next one. It does follow a long row by itself.
void prefetch(const Sample& sample) {
  constexpr std::size_t kLine = 8;
  constexpr std::size_t kMostEntries = 16 * kLine;
  for (std::size_t j = 0; j < std::min(sample.features.size(), kMostEntries); j += kLine)
    __builtin_prefetch(&sample.features[j]);
}

/// Such an operation is skipped, as its derivatives may be infinite.
bool is_unused(const double* adjoints, const Log::Entry& entry) {
  const double* first = adjoints + entry.first;
  return std::all_of(first, first + entry.size, [](double adjoint) { return adjoint == 0; });
}

// Most steps take the result just before theirs. Both loops keep that in a register, since a sum of many
// terms would else wait for memory at each one.

/// The steps' results are the nodes from `node` on.
void steps_forward(std::span<const Tape::Step> steps, Node node, const Tangents& tangents, double* results) {
  double last = results[node - 1];
  for (const Tape::Step& step : steps) {
    const double a = step.a == node - 1 ? last : tangents[step.a];
    const double b = tangents[step.b];
    last = step.da * a + step.db * b;
    if (std::isnan(last)) [[unlikely]]
      last = times(step.da, a) + times(step.db, b);
    results[node++] = last;
  }
}

/// The steps' results are the nodes before `node`.
void steps_back(std::span<const Tape::Step> steps, Node node, const Adjoints& adjoints, double* results) {
  double carried = 0;
  for (const Tape::Step* step = steps.data() + steps.size(); step != steps.data();) {
    --step;
    const double own = results[--node] += carried;
    carried = 0;
    if (own == 0) continue;  // Its derivatives may be infinite.
    if (step->a == node - 1) {
      carried = own * step->da;
    } else {
      adjoints[step->a] += own * step->da;
    }
    if (step->b != 0) adjoints[step->b] += own * step->db;
  }
  results[node - 1] += carried;
}

}  // namespace

struct Record::Workspace {
  Recorder recorder;
  OuterProducts matrices;
  std::vector<double> tangents;
  std::vector<double> adjoint_tangents;
  Index bytes_per_sample = 0;
};

Record::Record() : Record(std::make_shared<Workspace>()) {}

std::unique_ptr<Record> Record::sibling() const { return std::unique_ptr<Record>(new Record(workspace_)); }

Index Record::bytes_per_sample() const { return workspace_->bytes_per_sample; }

void Record::move_to(Recordable& formula, const Minibatch& at, bool y_per_sample, Index version) {
  formula_ = &formula;
  at_ = at;
  version_ = version;
  y_size_ = std::ssize(at.y) / (y_per_sample ? std::max<Index>(std::ssize(at.samples), 1) : 1);
  y_stride_ = y_per_sample ? y_size_ : 0;
  forget(0);
}

void Record::forget(Index next) {
  log_.clear();
  parts_.clear();
  first_ = next;
  spoilt_ = false;
}

void Record::record(Index sample) {
  const Index steps = std::ssize(log_.steps);
  const Index bends = std::ssize(log_.bends);
  const Index entries = std::ssize(log_.entries);
  spoilt_ = true;
  const Recorder::Outcome outcome = workspace_->recorder.record(*formula_, at_.samples[sample], log_);
  parts_.emplace_back() = {outcome,
                           {steps, std::ssize(log_.steps)},
                           {bends, std::ssize(log_.bends)},
                           {entries, std::ssize(log_.entries)},
                           log_.arena.take<double>(outcome.nodes),
                           false};
  spoilt_ = false;
}

template <class Visit>
void Record::for_each_part(Range samples, Visit visit) {
  Recorder& recorder = workspace_->recorder;
  // Whether the minibatch, at the rate so far, would be too large to keep.
  const auto overflows = [&] { return log_.bytes() * at_.samples.size() > kMostLogBytes * parts_.size(); };
  if (spoilt_) forget(0);
  workspace_->matrices.discard();
  bool recorded = false;
  for (Index i = samples.begin; i < samples.end; ++i) {
    if (i + 2 < samples.end) prefetch(at_.samples[i + 2]);
    const Index next = first_ + std::ssize(parts_);
    if (i < first_ || i >= next) {
      if (i != next || overflows()) forget(i);
      if (!recorded) recorder.set_x(at_.x, version_);
      if (!recorded || y_stride_ > 0) recorder.set_y(at_.y.subspan(i * y_stride_, y_size_));
      record(i);
      recorded = true;
    }
    visit(i, parts_[i - first_]);
  }
  workspace_->matrices.flush();
  if (recorded)
    workspace_->bytes_per_sample =
        overflows() ? 0 : static_cast<Index>(log_.bytes() / parts_.size() + sizeof(Part));
}

void Record::sweep_forward(const Part& part, const Tangents& tangents, double* results) const {
  results[0] = 0;
  Index step = part.steps.begin;
  Node node = 1;
  for (const Log::Entry& entry : slice(log_.entries, part.entries)) {
    const auto end = static_cast<Index>(entry.steps_before);
    steps_forward(slice(log_.steps, {step, end}), node, tangents, results);
    entry.operation->forward(tangents, results + entry.first);
    step = end;
    node = entry.first + entry.size;
  }
  steps_forward(slice(log_.steps, {step, part.steps.end}), node, tangents, results);
}

void Record::add_bends(const Part& part, const Tangents& tangents, Sink& sink) const {
  for (const Tape::Bend& bend : slice(log_.bends, part.bends)) {
    const double adjoint = part.adjoints[bend.result];
    if (adjoint == 0) continue;
    const double a = tangents[bend.a];
    if (bend.b == 0) {
      sink.nodes[bend.a] += adjoint * times(bend.daa, a);
      continue;
    }
    const double b = tangents[bend.b];
    sink.nodes[bend.a] += adjoint * (times(bend.daa, a) + times(bend.dab, b));
    sink.nodes[bend.b] += adjoint * (times(bend.dab, a) + times(bend.dbb, b));
  }
  for (const Log::Entry& entry : slice(log_.entries, part.entries)) {
    if (!is_unused(part.adjoints, entry))
      entry.operation->bend(part.adjoints + entry.first, tangents, tangents.run(entry.first), sink);
  }
}

void Record::sweep_back(const Part& part, Sink& sink) const {
  double* results = sink.nodes.run(0);
  Index step = part.steps.end;
  Node node = part.outcome.nodes;
  for (Index k = part.entries.end; k-- > part.entries.begin;) {
    const Log::Entry& entry = log_.entries[k];
    const auto begin = static_cast<Index>(entry.steps_before);
    steps_back(slice(log_.steps, {begin, step}), node, sink.nodes, results);
    if (!is_unused(results, entry)) entry.operation->backward(results + entry.first, sink);
    step = begin;
    node = entry.first;
  }
  steps_back(slice(log_.steps, {part.steps.begin, step}), node, sink.nodes, results);
}

void Record::find_adjoints(Part& part, Sink& sink) const {
  std::fill_n(part.adjoints, part.outcome.nodes, 0);
  sink.nodes.set(Side::results, part.adjoints);
  sink.nodes[part.outcome.node] += part.outcome.slope;
  sweep_back(part, sink);
  part.has_adjoints = true;
}

double Record::add_gradient(Range samples, Out out_x, Out out_y) {
  Sink sink{.matrices = workspace_->matrices};
  sink.nodes.set(Side::x, data_or_null(out_x));
  double sum = 0;
  for_each_part(samples, [&](Index sample, Part& part) {
    sink.nodes.set(Side::y, y_of(out_y, sample));
    find_adjoints(part, sink);
    sum += part.outcome.value;
  });
  return sum;
}

// The product is the gradient's derivative along (v, u). Each operation that isn't linear adds its second
// derivatives, times its adjoint and its operands' tangents. Those terms then flow back as a gradient does.
void Record::add_product(Range samples, In v, In u, Out out_x, Out out_y) {
  Tangents tangents;
  Sink results_only{.matrices = workspace_->matrices};
  Sink sink{.matrices = workspace_->matrices};
  tangents.set(Side::x, data_or_null(v));
  sink.nodes.set(Side::x, data_or_null(out_x));
  for_each_part(samples, [&](Index sample, Part& part) {
    if (!part.has_adjoints) find_adjoints(part, results_only);
    double* forward = room_for(workspace_->tangents, part.outcome.nodes);
    double* back = room_for(workspace_->adjoint_tangents, part.outcome.nodes);
    std::fill_n(back, part.outcome.nodes, 0);
    tangents.set(Side::results, forward);
    tangents.set(Side::y, y_of(u, sample));
    sink.nodes.set(Side::results, back);
    sink.nodes.set(Side::y, y_of(out_y, sample));
    sweep_forward(part, tangents, forward);
    add_bends(part, tangents, sink);
    sweep_back(part, sink);
  });
}

Differentiator& Differentiator::at(Recordable& formula, const Minibatch& batch, bool y_per_sample) {
  if (!record_) record_ = std::make_shared<Record>();
  record_->move_to(formula, batch, y_per_sample);
  return *this;
}

double Differentiator::add_gradient(std::span<double> out_x, std::span<double> out_y) {
  return record_->add_gradient(record_->all(), out_x, out_y);
}

void Differentiator::add_product(Vec<double> v, Vec<double> u, std::span<double> out_x,
                                 std::span<double> out_y) {
  record_->add_product(record_->all(), v, u, out_x, out_y);
}

}  // namespace cubimax::detail
