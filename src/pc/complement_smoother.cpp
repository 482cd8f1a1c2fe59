#include "pc/complement_smoother.hpp"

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

void fill_normal(std::uint64_t seed, Real deviation, View Z)
{
  for (Index j = 0; j < Z.cols; ++j)
    for (Index w = 0; w < Z.rows; ++w) Z(w, j) = deviation * random_normal(hash(seed, j, w));
}

} // namespace

ConstView ComplementSmoother::Factor::in_double(View space) const
{
  if (wide == nullptr) simd::widen(reinterpret_cast<const float *>(data), as_real(space).count(), as_real(space).data);
  return {wide != nullptr ? wide : space.data, rows, cols, stride};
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
  const Index first = length(terms_), count = length(nearest);
  terms_.resize(first + count);
  std::vector<LocalInverse> inverses(count); // without their factors
  const auto solve_run = [&](Range run) {
    const auto start = std::next(nearest.begin(), run.first);
    const LocalProblems::Lists lists{start, std::next(start, run.size)};
    LocalProblems problems(levels, splits, lists);
    for (Index i = run.first; const auto &[box, list] : lists) {
      LocalInverse inverse = problems.invert(box, list, reach);
      Term &term = terms_[first + i];
      term.box = box;
      term.left = store(std::exchange(inverse.left, {}), levels.constraint_count() > 0, term.scale);
      if (definite_) term.scale *= term.scale;
      term.right = definite_ ? term.left : store(std::exchange(inverse.right, {}), levels.constraint_count() > 0, term.scale);
      inverses[i++] = std::move(inverse);
    }
  };
  // Long runs, since neighbours share their blocks.
  tree.comm().together([&] { parallel_runs(count, count / (4 * thread_count() - 3) + 1, solve_run); });
  for (Index i = first; const LocalInverse &inverse : inverses) {
    Term &term = terms_[i++];
    log_determinant_ += inverse.log_determinant;
    neighbor_count_ += length(inverse.members) - 2;
    term.parts = {length(parts_), length(inverse.members)};
    for (const auto &[member, unknowns] : inverse.members) parts_.push_back({first_slot(member) + unknowns.first, unknowns.size});
  }
}

void ComplementSmoother::finish(const Comm &comm)
{
  ghosts_ = Exchange(comm, transfer_->slot_count(), std::exchange(mirrors_, {}));
  schedule_ = Schedule(transfer_->slot_count(), length(terms_),
                       [&](Index i, std::vector<Range> &ranges) { ranges.assign(parts_of(terms_[i]).begin(), parts_of(terms_[i]).end()); });
}

// Stores the transpose, divided by a power of two that brings it into single precision's range and joins `scale`.
ComplementSmoother::Factor ComplementSmoother::store(ConstView rows, bool wide, Real &scale)
{
  const Real norm = std::sqrt(squared_norm(rows));
  if (!(norm > 0 && norm < infinity)) throw breakdown(definite_);
  const Index stride = round_up(rows.cols, simd::padding);
  if (wide) {
    const View W(arena_.take<Scalar>(stride * rows.rows), rows.cols, rows.rows, stride);
    copy(rows, W, Op::transpose);
    return {{nullptr, W.rows, W.cols, stride}, W.data};
  }
  const Real unit = std::ldexp(1.0, std::ilogb(norm)), inverse = 1 / unit;
  scale *= unit;
  const BasicView<Single> W(arena_.take<Single>(stride * rows.rows), rows.cols, rows.rows, stride);
  for (Index j = 0; j < W.cols; ++j)
    for (Index i = 0; i < W.rows; ++i) W(i, j) = static_cast<Single>(inverse * rows(j, i));
  return {W};
}

Index ComplementSmoother::bytes() const
{
  return arena_.bytes() + schedule_.bytes() + Index{sizeof(Range)} * length(parts_) + Index{sizeof(Term)} * length(terms_);
}

Real ComplementSmoother::log_determinant() const
{
  Real sum = log_determinant_ - 2 * transfer_->log_determinant();
  for (const Transfer::Change &change : transfer_->changes())
    if (const Split &split = change.split; split.isolated_scale > 0)
      sum += static_cast<Real>(split.U.rows() - split.U.cols()) * std::log(split.isolated_scale);
  return sum;
}

void ComplementSmoother::apply_term(const Term &term, bool transposed, ConstView in, View out) const
{
  const auto &left = transposed ? term.right : term.left, &right = transposed ? term.left : term.right;
  const Scratch x(in.rows, left.stride), y(in.rows, left.stride);
  simd::gather(parts_of(term), as_real(in).rows, as_real(in).data, as_real(View(x)).data);
  set_zero(x.columns(left.rows, x.cols - left.rows));
  set_zero(y);
  if (!is_complex && in.rows == 1 && left.wide == nullptr) {
#ifndef PETSC_USE_COMPLEX
    count_flops(4.0 * static_cast<Real>(left.count()));
    simd::low_rank_add({&term.scale, 1, left.cols, 0}, left, right, x.data, y.data);
#endif
  } else {
    const Scratch weights(in.rows, left.cols), wide(left.stride, left.cols);
    ConstView W = right.in_double(wide);
    multiply(x.columns(0, W.rows), W, definite_ && !transposed ? Op::conjugate : Op::plain, weights);
    if (!definite_) W = left.in_double(wide);
    multiply_add(term.scale, weights, W, definite_ && transposed ? Op::adjoint : Op::transpose, y.columns(0, W.rows));
  }
  simd::scatter_add(parts_of(term), as_real(out).rows, as_real(View(y)).data, as_real(out).data);
}

// The projection is applied twice. Once would leave epsilon / mu on the range of U, where the inverse of A can be less. The
// second ends in the coefficients along U, which the transfer expands anyway.
void ComplementSmoother::apply_isolated(const Transfer::Change &change, bool transposed, ConstView in, View out) const
{
  const Matrix &U = change.split.U;
  const Scratch rest(in.rows, U.rows());
  copy(in.columns(change.from), rest);
  multiply_add(-1, in.columns(change.to, U.cols()), U, transposed ? Op::adjoint : Op::transpose, rest);
  add(1 / change.split.isolated_scale, rest, out.columns(change.from));
  multiply_add(-1 / change.split.isolated_scale, rest, U, transposed ? Op::plain : Op::conjugate, out.columns(change.to, U.cols()));
}

void ComplementSmoother::apply(bool transposed, ConstView B, View X) const
{
  apply_with(nullptr, transposed, B, X);
  if (damping_ != 1) scale(damping_, X);
}

void ComplementSmoother::apply_with(const std::function<void(ConstView, View)> &coarser, bool transposed, ConstView B, View X) const
{
  const Scratch in(B.rows, transfer_->slot_count()), out(B.rows, in.cols);
  set_zero(out);
  transfer_->ascend(transposed, B, in, [&](const Transfer::Change &change) {
    if (change.split.isolated_scale > 0) apply_isolated(change, transposed, in, out);
  });
  if (coarser) {
    const Scratch b(B.rows, transfer_->coarse_size()), x(B.rows, b.cols);
    transfer_->collect(in, b);
    coarser(b, x);
    transfer_->deposit(x, out);
  }
  ghosts_.fetch(in, in);
  schedule_.run([&](std::span<const Index> group) {
    for (const Index i : group) apply_term(terms_[i], transposed, in, out);
  });
  ghosts_.add_back(out, out);
  transfer_->descend(transposed, out, X);
}

void ComplementSmoother::draw(const std::function<void(View)> &coarser, std::uint64_t seed, View X) const
{
  const Scratch out(X.rows, transfer_->slot_count()), x(X.rows, transfer_->coarse_size());
  set_zero(out);
  coarser(x);
  transfer_->deposit(x, out);
  for (const auto &[box, from, to, split] : transfer_->changes()) {
    if (split.isolated_scale == 0) continue;
    const Scratch Z(X.rows, from.size);
    fill_normal(hash(seed, box), 1 / std::sqrt(split.isolated_scale), Z);
    project_out(split.U, Z);
    add(1, Z, out.columns(from));
  }
  for (const Term &term : terms_) {
    const Scratch Z(X.rows, term.left.cols), y(X.rows, term.left.rows), wide(term.left.stride, term.left.cols);
    fill_normal(hash(seed, term.box), std::sqrt(term.scale), Z);
    multiply(Z, term.left.in_double(wide), Op::transpose, y);
    simd::scatter_add(parts_of(term), as_real(View(out)).rows, as_real(View(y)).data, as_real(View(out)).data);
  }
  ghosts_.add_back(out, out);
  transfer_->descend(false, out, X);
}

} // namespace h2
