#include "factor/boxes/complement_smoother.hpp"

#include "core/random.hpp"
#include "core/scratch.hpp"
#include "core/simd.hpp"
#include "sys/phases.hpp"

namespace h2 {

namespace {

// X -= U U^H X, for vectors as rows.
void project_out(ConstView U, View X)
{
  const Scratch along(X.rows, U.cols);
  multiply(X, U, Op::conjugate, along);
  multiply_add(-1, along, U, Op::transpose, X);
}

void fill_normal(std::uint64_t seed, View Z)
{
  for (Index j = 0; j < Z.cols; ++j)
    for (Index w = 0; w < Z.rows; ++w) Z(w, j) = random_normal(hash(seed, j, w));
}

} // namespace

ComplementSmoother::ComplementSmoother(std::shared_ptr<Transfer> transfer, bool definite) : transfer_(std::move(transfer))
{
  terms_.hermitian = definite;
}

void ComplementSmoother::add_band(const GalerkinLevels &levels, const std::map<Index, const Split *> &own,
                                  const std::map<Index, std::vector<Index>> &nearest, LocalProblems::Reach reach)
{
  const Timed timed(Phase::smoothers);
  const ClusterTree &tree = levels.tree();
  PerCell<Range> &live = transfer_->live();
  std::vector<Index> remote;
  for (const auto &[box, list] : nearest) std::ranges::copy_if(list, std::back_inserter(remote), [&](Index s) { return !tree.owns(s); });
  std::unordered_map<Index, const Split *> splits(own.begin(), own.end());
  std::map<Index, Split> ghost_splits;
  const auto answer = [&](Index s, Packer &out) { own.contains(s) ? out(live[s], true, *own.at(s)) : out(live[s], false); };
  tree.partition().ask(remote, answer, [&](Index s, Unpacker &in) {
    in(live[s]);
    if (in.take<bool>()) splits[s] = &(ghost_splits[s] = in.take<Split>());
  });

  std::map<Index, Index> ghost_slots;
  const auto first_slot = [&](Index s) {
    if (tree.owns(s)) return live[s].first;
    const auto [place, is_new] = ghost_slots.try_emplace(s);
    if (!is_new) return place->second;
    mirrors_.push_back(
        {transfer_->take_slots(splits.contains(s) ? splits[s]->size() : live[s].size), tree.partition().owner(s), live[s].first});
    return place->second = mirrors_.back().copies.first;
  };
  const Index first = length(boxes_), count = length(nearest);
  terms_.format = levels.constraint_count() > 0 ? exec::Terms::Format::full : exec::Terms::Format::single;
  terms_.list.resize(first + count);
  for (const auto &[box, list] : nearest) boxes_.push_back(box);
  std::vector<LocalInverse> inverses(count); // without their factors
  const auto solve_run = [&](Range run) {
    const auto start = std::next(nearest.begin(), run.first);
    const LocalProblems::Lists lists{start, std::next(start, run.size)};
    LocalProblems problems(levels, splits, lists);
    for (Index i = run.first; const auto &[box, list] : lists) {
      LocalInverse inverse = problems.invert(box, list, reach);
      exec::Terms::Term &term = terms_.list[first + i];
      term.rows = inverse.left.cols();
      term.cols = inverse.left.rows();
      Real scale = 1;
      term.left = store(std::exchange(inverse.left, {}), scale);
      if (terms_.hermitian) scale *= scale;
      term.right = terms_.hermitian ? term.left : store(std::exchange(inverse.right, {}), scale);
      Real *scales = terms_.arena.take<Real>(term.cols);
      std::fill_n(scales, term.cols, scale);
      term.scales = scales;
      inverses[i++] = std::move(inverse);
    }
  };
  // Long runs, since neighbours share their blocks.
  tree.comm().together([&] { parallel_runs(count, count / (4 * thread_count() - 3) + 1, solve_run); });
  for (Index i = first; const LocalInverse &inverse : inverses) {
    log_determinant_ += inverse.log_determinant;
    neighbor_count_ += length(inverse.members) - 2;
    terms_.list[i++].places = {length(terms_.ranges), length(inverse.members)};
    for (const auto &[member, unknowns] : inverse.members) terms_.ranges.push_back({first_slot(member) + unknowns.first, unknowns.size});
  }
}

void ComplementSmoother::finish(const Comm &comm)
{
  terms_.ghosts = Exchange(comm, transfer_->slot_count(), std::exchange(mirrors_, {}));
  alone_ = {plan_of(transfer_->fine_size(), false, {}), plan_of(transfer_->fine_size(), true, {})};
}

// Stores the transpose, divided by a power of two that brings it into single precision's range and joins `scale`.
const void *ComplementSmoother::store(ConstView rows, Real &scale)
{
  const Real norm = std::sqrt(squared_norm(rows));
  if (!(norm > 0 && norm < infinity)) throw breakdown(terms_.hermitian);
  const Index stride = round_up(rows.cols, simd::padding);
  if (terms_.format == exec::Terms::Format::full) {
    const View W(terms_.arena.take<Scalar>(stride * rows.rows), rows.cols, rows.rows, stride);
    copy(rows, W, Op::transpose);
    return W.data;
  }
  const Real unit = std::ldexp(1.0, std::ilogb(norm)), inverse = 1 / unit;
  scale *= unit;
  const BasicView<Single> W(terms_.arena.take<Single>(stride * rows.rows), rows.cols, rows.rows, stride);
  for (Index j = 0; j < W.cols; ++j)
    for (Index i = 0; i < W.rows; ++i) W(i, j) = static_cast<Single>(inverse * rows(j, i));
  return W.data;
}

Index ComplementSmoother::bytes() const
{
  return terms_.bytes() + Index{sizeof(Index)} * length(boxes_);
}

Real ComplementSmoother::log_determinant() const
{
  Real sum = log_determinant_ - 2 * transfer_->log_determinant();
  for (const Transfer::Change &change : transfer_->changes())
    if (const Split &split = change.split; split.isolated_scale > 0)
      sum += static_cast<Real>(split.U.rows() - split.U.cols()) * std::log(split.isolated_scale);
  return sum;
}

void ComplementSmoother::apply(bool transposed, ConstView B, View X) const
{
  alone_[transposed ? 1 : 0].apply(exec::cpu(), B, X);
  if (damping_ != 1) scale(damping_, X);
}

void ComplementSmoother::plan(exec::Plan &plan, bool transposed, Vectors vectors, Chain coarser) const
{
  const auto [in, out] = vectors;
  plan.steps.emplace_back(exec::Clear{out});
  transfer_->plan_ascent(plan, transposed, in, out.first);
  if (!coarser.empty()) {
    const Vectors next = coarser[0]->take_vectors(plan);
    plan.steps.emplace_back(exec::Move{&transfer_->to_coarse(), false, in.first, next.in.first});
    coarser[0]->plan(plan, transposed, next, coarser.subspan(1));
    plan.steps.emplace_back(exec::Move{&transfer_->to_coarse(), true, next.out.first, out.first});
  }
  terms_.plan(plan, transposed, vectors);
  transfer_->plan_descent(plan, transposed, out);
}

void ComplementSmoother::draw(const std::function<void(View)> &coarser, std::uint64_t seed, View X) const
{
  const auto fill = [&](View out) {
    for (const auto &[box, from, to, split] : transfer_->changes()) {
      if (split.isolated_scale == 0) continue;
      const Scratch Z(X.rows, from.size);
      fill_normal(hash(seed, box), Z);
      project_out(split.U, Z);
      add(1 / std::sqrt(split.isolated_scale), Z, out.columns(from));
    }
    terms_.add_draw([&](Index i, View Z) { fill_normal(hash(seed, boxes_[i]), Z); }, out);
  };
  const Scratch x(X.rows, transfer_->coarse_size());
  coarser(x);
  transfer_->descend(x, fill, X);
}

} // namespace h2
