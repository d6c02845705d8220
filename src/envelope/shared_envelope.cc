#include "envelope/shared_envelope.h"

#include <algorithm>
#include <bit>

#include "inner/low_rank_sum.h"

namespace cubimax {
namespace {

/// Each Lanczos step on a large H22 is a pass, so only a verdict gets more than a few.
/// Where H22 has had a factor, they need only find its scale.
Effort examining(Effort effort, const StaleFactor& factor) {
  const Index steps = factor.exists() && effort.inverse == InverseKind::direct ? 2 : kBriefExamination.steps;
  if (!effort.exact) effort.solve = {std::min(effort.solve.steps, steps), kBriefExamination.tolerance};
  return effort;
}

/// The H22 of a block that holds one sample.
struct SampleCurvature final : LinearMap {
  SampleCurvature(Block& loaded, Index y_size) : block(loaded), size(y_size) {}
  Space space() const override { return Space(size); }
  void apply(const Stack& u, const Mask& /*active*/, Stack& out) override {
    block.product_22(u, out);
    ++products;
  }

  Block& block;
  Index size;
  Index products = 0;
};

}  // namespace

bool SharedEnvelope::is_small(const Effort& effort) const {
  // Forming takes a pass for each entry, and conjugate gradients take a few dozen. A polynomial inverse takes
  // far more, and so do solves that no factor can precondition.
  const bool needs_many =
      effort.inverse != InverseKind::direct || effort.separate_batches || properties().bounded;
  return inner_size() <= (needs_many ? 1000 : 32);
}

Index SharedEnvelope::stretch(const Draw& draw) const {
  // With few variables, only many pairs give a steady estimate of the variance.
  constexpr Index kPairs = 32;
  return std::max(2 * properties().least_group, draw.size / kPairs);
}

Batch SharedEnvelope::drawn(const Draw& draw) const {
  Batch batch;
  sampler_.draw(draw, stretch(draw), batch);
  return batch;
}

template <class Visit>
void SharedEnvelope::for_each_piece(Batch& batch, Visit visit) {
  const Draw draw = batch.draw;
  for (Index piece = 0; piece < sampler_.pieces(draw); ++piece) {
    if (piece != batch.piece) sampler_.draw(draw, stretch(draw), batch, piece);
    sampler_.hold(batch);
    visit();
  }
}

template <class Visit>
void SharedEnvelope::for_each_group(Batch& batch, Visit visit) {
  for_each_piece(batch, [&] {
    for (const GroupPair& pair : batch.pairs) {
      sums_.select(batch.rows[pair.begin]);
      visit(Range{pair.begin, pair.middle});
      visit(Range{pair.middle, pair.end});
    }
  });
}

template <class Visit>
void SharedEnvelope::for_each_block(const Batch& batch, Range positions, const Point& x, const Stack& y,
                                    Visit visit) {
  kept_.move_to(batch.draw.size == total_rows() ? Draw{.size = total_rows()} : batch.draw, batch.piece, x, y);
  for_each_step({0, positions.size()}, properties().block_size, [&](Range part) {
    const Index first = positions.begin + part.begin;
    reach(batch, first);
    visit(kept_.loaded(*block_, first, Rows(batch.rows).subspan(first, part.size())),
          Range{first, first + part.size()});
  });
}

void SharedEnvelope::reset_workspace() {
  kept_ = {};
  DistributedEnvelope::reset_workspace();
}

/// The mean of f over a batch, as the one inner problem. Each of its calls is collective.
class SharedEnvelope::Mean final : public InnerProblem {
 public:
  Mean(SharedEnvelope& envelope, const Point& x, Batch& batch, const Vector& y, const Effort& effort)
      : envelope_(envelope),
        x_(x),
        batch_(batch),
        y_{.wide = y},
        step_batch_(effort.ascent_batch),
        is_small_(envelope.is_small(effort)) {}

  Space space() const override { return Space(y_.wide.size()); }
  Stack& y() override { return y_; }
  bool carries_over() const override { return true; }
  const Bounds* bounds() const override { return envelope_.oracle_.bounds(); }
  bool is_small() const { return is_small_; }

  Numbers evaluate() override {
    if (is_quadratic()) {
      const Vector way = y_.wide - anchor().y;
      return space().all(way.dot(anchor().slope - problem().concavity / 2 * way));
    }
    spectrum_.reset();
    mean(batch_, 0, [&](Block& block) { envelope_.sums_.add(Tally::value, block.values().sum()); });
    return space().all(envelope_.sums_[Tally::value] / static_cast<double>(batch_.draw.size));
  }

  void gradient(const Mask& /*active*/, Stack& out) override {
    out.wide =
        is_quadratic() ? anchor().slope - problem().concavity * (y_.wide - anchor().y) : gradient_on(batch_);
  }

  void sampled_gradient(Index k, const Mask& /*active*/, Stack& out) override {
    const Index key = (batch_.draw.iteration << 24) + k;
    Batch fresh =
        envelope_.drawn({Purpose::ascent_batch, key, std::min(step_batch_, envelope_.total_rows())});
    out.wide = gradient_on(fresh);
  }

  void apply(const Stack& u, const Mask& /*active*/, Stack& out) override {
    if (const Spectrum* formed = spectrum()) {
      out.wide = -formed->vectors * formed->values.cwiseProduct(formed->vectors.transpose() * u.wide);
      return;
    }
    const auto add = [&](Block& block) {
      block.product_22(u, part_);
      envelope_.sums_.add(part_.wide, 0);
    };
    out.wide = mean(batch_, y_.wide.size(), add, Tally::products, 1);
  }

  const Spectrum* spectrum() override {
    const Index n = y_.wide.size();
    if (!spectrum_ && is_quadratic())
      spectrum_ = {Vector::Constant(n, problem().concavity), Matrix::Identity(n, n)};
    if (!spectrum_ && is_small_) set_h22(formed_h22());
    return spectrum_ ? &*spectrum_ : nullptr;
  }

  const StaleFactor* stale_factor() override {
    StaleFactor& factor = envelope_.factor_;
    if (is_main_batch() && factor.is_due(y_.wide.size(), batch_.draw.size)) {
      const Matrix h22 = factor.may_be_low_rank ? summed_h22() : formed_h22();
      factor.may_be_low_rank = factor.may_be_low_rank && h22.size() > 0;
      if (h22.size() == 0) return stale_factor();
      factor.renew(h22);
      // As in `factored`
      Index size = factor.values().size();
      envelope_.communicator_.broadcast(std::span(&size, 1));
      factor.values().conservativeResize(size);
      envelope_.communicator_.broadcast(span_of(factor.values()));
    }
    return factor.exists() ? &factor : nullptr;
  }
  void count_solve(Index products) override {
    if (is_main_batch()) envelope_.factor_.count(products, batch_.draw.size);
  }

  const Spectrum& set_h22(const Matrix& h22) { return spectrum_.emplace(envelope_.factored(h22)); }

  Vector product_21(const Point& v) {
    return mean(
        batch_, y_.wide.size(),
        [&](Block& block) {
          block.product_21(v, part_);
          envelope_.sums_.add(part_.wide, 0);
        },
        Tally::products, 1);
  }

  /// The spectrum's ends from differences of gradients, so that first-order methods stay first-order.
  InnerBounds bounds_by_differences() {
    const Vector y = y_.wide;
    const double h = 1e-5 * (1 + y.norm());
    const Vector base = gradient_on(batch_);
    Matrix h22(y.size(), y.size());
    for (Index k = 0; k < y.size(); ++k) {
      y_.wide[k] += h;
      h22.col(k) = (gradient_on(batch_) - base) / h;
      y_.wide = y;
    }
    const Vector values = envelope_.factored(h22).values;
    return {values.minCoeff(), values.maxCoeff()};
  }

 private:
  /// For an f that is quadratic in y, one gradient serves a whole ascent.
  struct Anchor {
    Vector y;
    Vector slope;
  };

  const Properties& problem() const { return envelope_.properties(); }
  /// A factor from fewer rows would spoil the solves that cost most.
  bool is_main_batch() const { return batch_.draw.size >= envelope_.gradient_batch_.draw.size; }
  bool is_quadratic() const { return problem().quadratic_in_y; }
  const Anchor& anchor() {
    return anchor_ ? *anchor_ : anchor_.emplace(Anchor{y_.wide, gradient_on(batch_)});
  }

  /// Of what `add(block)` adds to the sums, which costs so much of that `work` for each sample.
  template <class Add>
  Vector mean(Batch& batch, Index size, Add add, Tally work = Tally::gradients, Index cost = 0) {
    envelope_.reduce(size, [&] {
      envelope_.for_each_group(batch, [&](Range group) {
        envelope_.for_each_block(batch, group, x_, y_,
                                 [&](Block& block, Range /*positions*/) { add(block); });
        envelope_.count(work, cost * group.size());
      });
    });
    return envelope_.sums_.vector() / static_cast<double>(batch.draw.size);
  }

  Matrix formed_h22() {
    const Index n = y_.wide.size();
    Stack axis;
    const auto add = [&](Block& block) {
      for (Index k = 0; k < n; ++k) {
        envelope_.poll();
        axis.wide = Vector::Unit(n, k);
        block.product_22(axis, part_);
        envelope_.sums_.add(part_.wide, k * n);
      }
    };
    return mean(batch_, n * n, add, Tally::products, n).reshaped(n, n);
  }

  /// The same from each sample's own H22, or an empty matrix if those aren't of low rank.
  Matrix summed_h22() {
    const Index n = y_.wide.size();
    envelope_.reduce(n * n, [&] {
      LowRankSum sum(n);
      bool fits = true;
      envelope_.for_each_group(batch_, [&](Range group) {
        SampleCurvature sample(*envelope_.block_, n);
        for (Index i = group.begin; i < group.end && fits; ++i) {
          envelope_.reach(batch_, i);
          sample.block.load(x_, Rows(batch_.rows).subspan(i, 1), &y_);
          sample.block.evaluate();
          fits = sum.add(sample);
        }
        envelope_.count(Tally::products, sample.products);
        if (fits) envelope_.sums_.add(sum.finish(), 0);
      });
      envelope_.count(Tally::unfinished, fits ? 0 : 1);
    });
    if (envelope_.sums_[Tally::unfinished] > 0) return {};
    return envelope_.sums_.vector().reshaped(n, n) / static_cast<double>(batch_.draw.size);
  }

  Vector gradient_on(Batch& batch) {
    return mean(
        batch, y_.wide.size(),
        [&](Block& block) {
          block.gradient_y(part_);
          envelope_.sums_.add(part_.wide, 0);
        },
        Tally::gradients, 1);
  }

  SharedEnvelope& envelope_;
  const Point& x_;
  Batch& batch_;
  Stack y_;
  Index step_batch_;
  bool is_small_;
  Stack part_;
  std::optional<Anchor> anchor_;
  std::optional<Spectrum> spectrum_;
};

/// What the products of one Hessian batch share.
struct SharedEnvelope::HessianModel {
  Mean f;
  Effort effort;
  Concavity concavity;
  bool proved = true;
  bool separate_batches = false;
  Matrix h12;  ///< Empty unless y is small
};

SharedEnvelope::SharedEnvelope(Communicator& communicator, const Sampler& sampler, double l2,
                               const Oracle& oracle, Vector y)
    : DistributedEnvelope(communicator, sampler, l2, oracle), y_(std::move(y)) {
  // A LowRankSum takes several calls for each row, and else a block takes one for each entry of y.
  factor_.may_be_low_rank = !properties().costly_calls || inner_size() > properties().block_size;
}

SharedEnvelope::~SharedEnvelope() = default;

void SharedEnvelope::persist(const Archive& archive) {
  DistributedEnvelope::persist(archive);
  archive("y", y_);
  archive("least_concavity", ascent_bounds_.least);
  archive("greatest_concavity", ascent_bounds_.greatest);
  archive("first_order_ascents", first_order_ascents_);
  if (!archive.has("h22.spent")) return;
  archive("h22", factor_);
  archive("is_at_peak", is_at_peak_);
  archive("trial_x", trial_x_);
  archive("trial_y", trial_y_);
}

Spectrum SharedEnvelope::factored(const Matrix& h22) {
  // Eigen's rounding depends on the processor's caches, and would part the ranks' ascents.
  Spectrum spectrum{Vector(h22.rows()), Matrix(h22.rows(), h22.rows())};
  if (communicator_.is_root()) spectrum = symmetric_spectrum(-h22);
  communicator_.broadcast(span_of(spectrum.values));
  communicator_.broadcast(span_of(spectrum.vectors));
  return spectrum;
}

void SharedEnvelope::sum_terms(Batch& batch, const Stack& y, const Block::Terms& terms, const Vector* probe) {
  for (Stack& sum : groups_)
    sum.wide.tail(inner_size()).setZero();  // A gradient's sums leave that part alone.
  for_each_group(batch, [&](Range group) {
    for_each_block(batch, group, point_, y, [&](Block& block, Range positions) {
      if (terms.gradient) sums_.add(Tally::value, block.values().sum());
      block.take(terms, Numbers::Ones(positions.size()));
      add_to_groups(batch, positions, block, probe);
    });
    count(Tally::gradients, terms.gradient ? group.size() : 0);
    count(Tally::products, terms.u != nullptr ? group.size() : 0);
  });
}

Ascent::Result SharedEnvelope::ascend(Mean& f, const Effort& effort) {
  if (const ClosedForm* form = oracle_.closed_form()) {
    f.gradient(f.space().every(), coupling_);
    f.y().wide = form->maximiser(coupling_.wide);
    return {.steps = 1};
  }
  // The spectrum changes as x moves, but ever more slowly.
  if (ascent_.needs_bounds(effort) && properties().concavity == 0 &&
      std::has_single_bit(static_cast<std::size_t>(++first_order_ascents_))) {
    if (f.is_small()) {
      ascent_bounds_ = f.bounds_by_differences();
    } else {
      const Concavity found = solver_.examine(f, nullptr, {.solve = kBriefExamination});
      ascent_bounds_ = {found.least[0], found.greatest[0]};
    }
  }
  const Concavity measured{f.space().all(ascent_bounds_.least), f.space().all(ascent_bounds_.greatest)};
  return ascent_.run(f, effort, &measured);
}

const Gradient& SharedEnvelope::gradient(const Vector& x, const Draw& draw, const Effort& effort) {
  const Coupling coupling = properties().closed_form ? Coupling::none : effort.coupling;
  const bool follows = coupling == Coupling::follow_ridge && x_.size() > 0;
  const bool whole = draw.size == total_rows() && coupling == Coupling::none;
  const auto is_at = [&](const Vector& other) { return other.size() == x.size() && other == x; };
  const bool tried = whole && is_at(trial_x_);
  if (tried) y_ = trial_y_;
  const bool known = whole && !effort.exact && (tried || (is_at_peak_ && is_at(x_)));
  is_at_peak_ = false;
  trial_x_.resize(0);
  const Vector previous = follows ? x_ : Vector();
  if (follows) oracle_.prepare(span_of(previous), previous_point_);
  x_ = x;
  oracle_.prepare(span_of(x_), point_);
  hessian_model_.reset();
  sampler_.advance(draw);
  gradient_batch_ = drawn(draw);

  Mean f(*this, follows ? previous_point_ : point_, gradient_batch_, y_, effort);
  const Ascent::Result ascended = known ? Ascent::Result() : ascend(f, effort);
  const auto solved = [&]() -> const Stack& {
    return solver_.solve(f, solver_.examine(f, nullptr, examining(effort, factor_)), coupling_,
                         f.space().every(), effort);
  };
  const Stack* correction = nullptr;
  if (follows) {
    const Vector step = x - previous;
    oracle_.prepare(span_of(step), argument_);
    coupling_.wide = f.product_21(argument_);
    f.y().wide += solved().wide;
  } else if (coupling == Coupling::total_derivative) {
    f.gradient(f.space().every(), coupling_);
    correction = &solved();
  }
  if (std::isfinite(f.y().wide.squaredNorm())) y_ = f.y().wide;

  reduce(size(), [&] { sum_terms(gradient_batch_, f.y(), {.gradient = true, .u = correction}, nullptr); });
  Gradient& gradient = gradient_from_sums(draw);
  gradient.ascent_steps = static_cast<double>(ascended.steps);
  gradient.unfinished = ascended.unfinished * draw.size;
  is_at_peak_ = whole && (known || (ascent_.kind(effort) == AscentKind::newton && ascended.unfinished == 0 &&
                                    effort.ascent.tolerance <= kPolishingAscent.tolerance));
  return gradient;
}

Matrix SharedEnvelope::columns_of_y(Batch& batch) {
  const Index ny = inner_size();
  const Index joint = size() + ny;
  reduce(joint * ny, [&] {
    const Stack y{.wide = y_};
    // A pass over a whole column can cost far more than a block of sparse rows, so each group makes only one.
    std::vector<Stack> columns(ny, oracle_.zero_sum());
    for_each_group(batch, [&](Range group) {
      for_each_block(batch, group, point_, y, [&](Block& block, Range positions) {
        for (Index k = 0; k < ny; ++k) {
          poll();
          const Stack axis{.wide = Vector::Unit(ny, k)};
          block.take({.u = &axis}, Numbers::Ones(positions.size()));
          block.add({0, positions.size()}, columns[k]);
          block.close(columns[k]);
        }
      });
      for (Index k = 0; k < ny; ++k) {
        sums_.add(columns[k].wide, k * joint);
        columns[k].wide.setZero();
      }
      count(Tally::products, group.size() * ny);
    });
  });
  return sums_.vector().reshaped(joint, ny) / static_cast<double>(batch.draw.size);
}

SharedEnvelope::HessianModel& SharedEnvelope::hessian_model(const Draw& draw, const Effort& effort) {
  if (hessian_model_ && hessian_batch_.draw == draw && hessian_model_->effort == effort)
    return *hessian_model_;
  hessian_model_.reset();
  hessian_batch_ = drawn(draw);
  const Numbers stated = Numbers::Constant(1, properties().concavity);
  auto model = std::make_unique<HessianModel>(
      HessianModel{{*this, point_, hessian_batch_, y_, effort}, effort, {stated, stated}});
  if (properties().closed_form) return *(hessian_model_ = std::move(model));

  if (is_small(effort)) {
    const bool separate = model->separate_batches = effort.separate_batches && draw.size < total_rows();
    const auto on_own_batch = [&](Purpose purpose) {
      Batch batch = drawn({purpose, draw.iteration, draw.size});
      return columns_of_y(batch);
    };
    const Matrix columns = separate ? on_own_batch(Purpose::inner_batch) : columns_of_y(hessian_batch_);
    // H12 and H21 share a batch, or else Ĝ would not be symmetric.
    model->h12 =
        separate ? on_own_batch(Purpose::mixed_batch).topRows(size()).eval() : columns.topRows(size()).eval();
    model->f.set_h22(columns.bottomRows(inner_size()));
  }
  model->concavity = solver_.examine(model->f, nullptr, examining(effort, factor_));
  model->proved = solver_.proved()[0];
  // y is at its maximum on the gradient's batch.
  Mean ascended(*this, point_, gradient_batch_, y_, effort);
  find_face(ascended, model->concavity, effort);
  model->f.face = std::move(ascended.face);
  work_.examined_samples += draw.size;
  if (model->concavity.least[0] <= 0) work_.nonconcave_samples += draw.size;
  return *(hessian_model_ = std::move(model));
}

InnerBounds SharedEnvelope::inner_bounds(const Draw& draw, const Effort& effort) {
  const HessianModel& model = hessian_model(draw, effort);
  return {model.concavity.least[0], model.concavity.greatest[0], model.proved};
}

const Product& SharedEnvelope::product(const Vector& v, const Draw& draw, const Effort& effort) {
  // With u = −H22⁻¹ H21 v, Ĝv = H11 v + H12 u. On one batch, vᵀĜv is the samples' mean form in (v, u).
  HessianModel& model = hessian_model(draw, effort);
  oracle_.prepare(span_of(v), argument_);
  coupling_.wide = model.h12.size() > 0 ? Vector(model.h12.transpose() * v) : model.f.product_21(argument_);
  const ClosedForm* form = oracle_.closed_form();
  const Vector u =
      form != nullptr
          ? form->response(y_, coupling_.wide)
          : solver_.solve(model.f, model.concavity, coupling_, model.f.space().every(), effort).wide;
  const Stack sampled_u{.wide = (model.separate_batches ? 0 : 1) * u};
  Vector direction(size() + inner_size());
  direction << v, sampled_u.wide;
  reduce(direction.size(),
         [&] { sum_terms(hessian_batch_, model.f.y(), {.v = &argument_, .u = &sampled_u}, &direction); });
  Product& product = product_from_sums(v, draw);
  if (model.separate_batches) product.value += model.h12 * u;
  product.rounding = properties().precision * model.concavity.greatest[0] * u.squaredNorm();
  product.weakly_bound = model.f.face && model.f.face->weak[0] ? draw.size : 0;
  product.unfinished = form != nullptr || solver_.solved()[0] ? 0 : draw.size;
  return product;
}

Change SharedEnvelope::change(const Vector& x, const Draw& draw, const Effort& effort) {
  // A rough ascent's own progress from one point to the other would pass for a change of Φ.
  Batch& batch = draw.purpose == gradient_batch_.draw.purpose ? gradient_batch_ : hessian_batch_;
  oracle_.prepare(span_of(x), argument_);
  const Effort thorough = thorough_effort(properties());
  Mean before(*this, point_, batch, y_, thorough);
  const bool whole = batch.draw.size == total_rows();
  if (!(whole && is_at_peak_)) ascend(before, thorough);
  Mean after(*this, argument_, batch, before.y().wide, thorough);
  const bool peaked = ascend(after, thorough).unfinished == 0;
  reduce(0, [&] {
    for_each_group(batch, [&](Range group) {
      for_each_block(batch, group, argument_, after.y(), [&](Block& block, Range positions) {
        const Numbers new_values = block.values();
        const Rows rows = Rows(batch.rows).subspan(positions.begin, positions.size());
        block_->load(point_, rows, &before.y());
        block_->evaluate();
        const Numbers old_values = block_->values();
        for (Index i = 0; i < positions.size(); ++i) add_change(rows[i], old_values[i], new_values[i]);
      });
    });
  });
  trial_x_ = whole && peaked && ascent_.kind(effort) == AscentKind::newton ? x : Vector();
  trial_y_ = after.y().wide;
  return change_from_sums(x, draw, properties().precision);
}

}  // namespace cubimax
