#include "methods/shared_metric.h"

namespace cubimax {
namespace {

/// Runs of layers, none larger than the largest layer or an even share needs it to be.
std::vector<Range> runs_of(const std::vector<LayerLayout>& layers, Index ranks) {
  constexpr Index kLeastWorthAMessage = 65536;
  const auto entries = [&](Index first, Index last) { return layers[last].end() - layers[first].offset; };
  const Index count = std::ssize(layers);
  Index most = entries(0, count - 1) / ranks;
  for (Index i = 0; i < count; ++i) most = std::max(most, entries(i, i));
  std::vector<Range> runs = {{0, 1}};
  for (Index i = 1; i < count; ++i) {
    const bool full =
        entries(runs.back().begin, i) > most && entries(runs.back().begin, i - 1) >= kLeastWorthAMessage;
    if (full && std::ssize(runs) < ranks && entries(i, count - 1) >= kLeastWorthAMessage)
      runs.push_back({i, i});
    ++runs.back().end;
  }
  return runs;
}

State state_of(KroneckerMetric& metric) {
  State state;
  metric.persist(Archive::saving_to(state));
  return state;
}

}  // namespace

SharedMetric::SharedMetric(Communicator& communicator, const std::vector<LayerLayout>& layers,
                           const Kernels& kernels)
    : communicator_(communicator) {
  for (const Range run : runs_of(layers, communicator.size())) {
    std::vector<LayerLayout> own(layers.begin() + run.begin, layers.begin() + run.end);
    const bool mine = communicator.rank() == ranks();
    Part& part = parts_.emplace_back(Part{{own.front().offset, own.back().end()}});
    for (LayerLayout& layer : own) layer.offset -= part.entries.begin;
    if (mine || communicator.is_root())
      part.metric = std::make_unique<KroneckerMetric>(own, kernels, run.begin);
    if (mine && !communicator.is_root()) values_.resize(part.entries.size());
  }
}

void SharedMetric::order(int rank, Command command) { communicator_.send(std::span(&command, 1), rank); }

void SharedMetric::meet() {
  if (communicator_.is_root()) {
    for (int rank = 1; rank < ranks(); ++rank) order(rank, Command::leave);
  } else if (communicator_.rank() < ranks()) {
    serve();
  }
}

void SharedMetric::serve() {
  KroneckerMetric& metric = *parts_[communicator_.rank()].metric;
  const std::span values(values_.data(), values_.size());
  while (true) {
    Command command{};
    communicator_.receive(std::span(&command, 1), 0);
    if (command == Command::leave) return;
    if (command == Command::save) {
      send_state(metric, 0);
    } else if (command == Command::load) {
      receive_state(metric, 0);
    } else if (command == Command::update) {
      if (metric.learns_next()) communicator_.receive(values, 0);
      metric.update(values_);
    } else {
      communicator_.receive(values, 0);
      command == Command::apply ? metric.apply(values_, values_) : metric.apply_twice(values_, values_);
      communicator_.send(values, 0);
    }
  }
}

void SharedMetric::update(const Vector& g) {
  KroneckerMetric& own = *parts_.front().metric;
  for (int rank = 1; rank < ranks(); ++rank) {
    order(rank, Command::update);
    if (own.learns_next())
      communicator_.send(std::span(&g[parts_[rank].entries.begin], parts_[rank].entries.size()), rank);
  }
  own.update(g);
}

void SharedMetric::share(Command command, const Vector& v, Vector& out) {
  out.resize(v.size());
  for (int rank = 1; rank < ranks(); ++rank) {
    order(rank, command);
    communicator_.send(std::span(&v[parts_[rank].entries.begin], parts_[rank].entries.size()), rank);
  }
  KroneckerMetric& own = *parts_.front().metric;
  command == Command::apply ? own.apply(v, out) : own.apply_twice(v, out);
  for (int rank = 1; rank < ranks(); ++rank) {
    communicator_.receive(std::span(&out[parts_[rank].entries.begin], parts_[rank].entries.size()), rank);
  }
}

// Both ends have the same arrays in the same order, so only their values travel.
void SharedMetric::send_state(KroneckerMetric& metric, int rank) {
  for (const auto& [name, values] : state_of(metric)) communicator_.send(std::span(values), rank);
}

void SharedMetric::receive_state(KroneckerMetric& metric, int rank) {
  State state = state_of(metric);
  for (auto& [name, values] : state) communicator_.receive(std::span(values), rank);
  metric.persist(Archive::loading_from(state));
}

void SharedMetric::persist(const Archive& archive) {
  for (int rank = 0; rank < ranks(); ++rank) {
    KroneckerMetric& metric = *parts_[rank].metric;
    if (rank > 0 && !archive.loading()) {
      order(rank, Command::save);
      receive_state(metric, rank);
    }
    metric.persist(archive);
    if (rank > 0 && archive.loading()) {
      order(rank, Command::load);
      send_state(metric, rank);
    }
  }
}

}  // namespace cubimax
