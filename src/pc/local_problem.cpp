#include "pc/local_problem.hpp"

#include "core/scratch.hpp"
#include "tree/nearest.hpp"

namespace h2 {

namespace {

Index size_of(std::span<const Member> members)
{
  Index sum = 0;
  for (const Member &member : members) sum += member.unknowns.size;
  return sum;
}

// T^H columns.
Matrix in_basis(const Split *split, ConstView columns)
{
  if (split == nullptr) return Matrix(columns);
  Matrix result(split->size(), columns.cols);
  Index i = split->U.cols();
  multiply(copy_of(split->U, Op::adjoint), columns, Op::plain, result.view().block(0, 0, i, columns.cols));
  for (const int unknown : split->rest) copy(columns.block(unknown, 0, 1, columns.cols), result.view().block(i++, 0, 1, columns.cols));
  return result;
}

Real log_determinant_of(const Matrix &factor)
{
  Real sum = 0;
  for (Index i = 0; i < factor.rows(); ++i) sum += 2 * std::log(std::real(factor(i, i)));
  return sum;
}

// Keeps the leading block.
void make_room(Index rows, Index cols, Index kept_rows, Index kept_cols, Matrix &A)
{
  if (rows <= A.rows() && cols <= A.cols()) return;
  Matrix larger((round_up(std::max(rows, A.rows()), 8) / 8 | 1) * 8,
                std::max(cols, A.cols())); // columns an odd number of cache lines apart
  copy(A.view().block(0, 0, kept_rows, kept_cols), larger.view().block(0, 0, kept_rows, kept_cols));
  A = std::move(larger);
}

} // namespace

LocalProblems::LocalProblems(const GalerkinLevels &levels, const std::unordered_map<Index, const Split *> &splits, Lists nearest)
    : levels_(levels)
{
  for (const auto &[box, list] : nearest) {
    known_[box].last_use = box;
    for (const Index s : list) known_[s].last_use = box;
  }
  for (auto &[box, known] : known_) {
    known.box = box;
    known.split = splits.contains(box) ? splits.at(box) : nullptr;
    known.size = known.split != nullptr ? known.split->size() : levels.size(box);
    if (levels.constraint_count() > 0) known.constraints = in_basis(known.split, levels.constraints(box));
  }
}

void LocalProblems::forget_after(Index box, std::span<const Index> nearest)
{
  constexpr Index most_bytes = Index{1} << 25; // about the last level of a processor's cache
  const auto forget = [&](Known &known) {
    if (known.places.empty()) return;
    cached_entries_ -= length(known.values);
    known.places = {};
    spare_.emplace_back(std::move(known.values)).clear();
  };
  if (known_.at(box).last_use == box) forget(known_.at(box));
  for (const Index s : nearest)
    if (Known &known = known_.at(s); known.last_use == box) forget(known);
  if (cached_entries_ * Index{sizeof(Scalar)} <= std::max(most_bytes, 16 * L_.bytes())) return;
  for (auto &[s, known] : known_) forget(known);
}

ConstView LocalProblems::block(Known &t, Known &s)
{
  Known &keeper = t.last_use <= s.last_use ? t : s;
  const Index other = &keeper == &t ? s.box : ~t.box;
  const auto found = std::ranges::find(keeper.places, other, &std::pair<Index, Index>::first);
  if (found != keeper.places.end()) return {keeper.values.data() + found->second, t.size, s.size};
  if (keeper.places.empty() && !spare_.empty()) {
    keeper.values = std::move(spare_.back());
    spare_.pop_back();
  }
  const Index start = length(keeper.values);
  keeper.places.emplace_back(other, start);
  keeper.values.resize(start + t.size * s.size);
  cached_entries_ += t.size * s.size;
  const View result(keeper.values.data() + start, t.size, s.size);
  project(t, s, result);
  return result;
}

void LocalProblems::project(const Known &t, const Known &s, View result) const
{
  const Split *row = t.split, *col = s.split;
  const Index m = row != nullptr ? row->U.rows() : t.size, n = col != nullptr ? col->U.rows() : s.size;
  const Scratch raw(m, n), narrow(m, result.cols);
  const View half = row != nullptr ? View(narrow) : result;
  levels_.block(t.box, s.box, col != nullptr ? raw : half);
  if (col != nullptr) {
    multiply(raw, col->U, Op::plain, half.columns(0, col->U.cols()));
    for (Index j = col->U.cols(); const int column : col->rest) std::copy_n(raw.column(column), m, half.column(j++));
  }
  if (row == nullptr) return;
  const Scratch adjoint(row->U.cols(), m);
  copy(row->U, adjoint, Op::adjoint);
  multiply(adjoint, half, Op::plain, result.block(0, 0, adjoint.rows, result.cols));
  for (Index j = 0; j < result.cols; ++j) {
    const Scalar *from = half.column(j);
    Scalar *to = result.column(j) + adjoint.rows;
    for (const int unknown : row->rest) *to++ = from[unknown];
  }
}

// With `lower`, the blocks above the diagonal are left unset.
void LocalProblems::assemble(std::span<const Member> rows, std::span<const Member> cols, bool lower, View M)
{
  std::vector<Known *> known_rows(rows.size());
  std::ranges::transform(rows, known_rows.begin(), [&](const Member &member) { return &known_.at(member.box); });
  for (Index j = 0; const auto &[box, in_s] : cols) {
    Known &s = known_.at(box);
    for (Index i = 0, k = 0; k < length(rows); ++k) {
      Known &t = *known_rows[k];
      const Range in_t = rows[k].unknowns;
      const View part = M.block(i, j, in_t.size, in_s.size);
      i += in_t.size;
      if (part.count() == 0 || (lower && i <= j)) continue;
      if (levels_.is_definite() && t.box < s.box) copy(block(s, t).block(in_s.first, in_t.first, in_s.size, in_t.size), part, Op::adjoint);
      else copy(block(t, s).block(in_t.first, in_s.first, in_t.size, in_s.size), part);
    }
    j += in_s.size;
  }
}

// Adds the members from `known` on to the factorization.
void LocalProblems::extend_definite(std::span<const Member> members, Index known, const Member &rest, LocalInverse &inverse)
{
  const std::span<const Member> added = members.subspan(known);
  const Index q = rest.unknowns.size, p = known > 0 ? size_ : 0, r = size_of(added);
  size_ = p + r;
  make_room(size_, size_, p, p, L_);
  make_room(q, size_, p > 0 ? q : 0, p, Z_);
  if (known == 0) assemble({&rest, 1}, {&rest, 1}, false, schur_.reshape(q, q));
  const View B = L_.view().block(p, 0, r, p), D = L_.view().block(p, p, r, r), Z = Z_.view().block(0, p, q, r);
  assemble(added, members.first(known), false, B);
  if (p > 0) set_zero(D);
  assemble(added, added, true, D);
  assemble({&rest, 1}, added, false, Z);
  solve_lower_from_right(L_.view().block(0, 0, p, p), Op::adjoint, B);
  constexpr Index panel = 32; // columns, so that little above the diagonal is updated
  for (Index j = 0; j < r && p > 0; j += panel) {
    const Index width = std::min(panel, r - j);
    multiply_add(-1, B.block(j, 0, r - j, p), B.block(j, 0, width, p), Op::adjoint, D.block(j, j, r - j, width));
  }
  if (!cholesky(D)) throw breakdown(true);
  multiply_add(-1, Z_.view().block(0, 0, q, p), B, Op::adjoint, Z);
  solve_lower_from_right(D, Op::adjoint, Z);
  multiply_add(-1, Z, Z, Op::adjoint, schur_);
  copy(schur_, C_.reshape(q, q));
  if (!cholesky(C_)) throw breakdown(true);
  inverse.log_determinant = log_determinant_of(C_);
}

// The term is W W^H for the last q columns W of the factor's inverse adjoint.
void LocalProblems::finish_definite(LocalInverse &inverse)
{
  const Index q = C_.rows();
  inverse.left = Matrix::zeros(q, size_ + q);
  const View head = inverse.left.view().columns(0, size_), tail = inverse.left.view().columns(size_, q);
  for (Index i = 0; i < q; ++i) tail(i, i) = 1;
  solve_lower_from_right(C_, Op::conjugate, tail);
  multiply_add(-1, tail, Z_.view().block(0, 0, q, size_), Op::conjugate, head);
  solve_lower_from_right(L_.view().block(0, 0, size_, size_), Op::conjugate, head);
}

Constraint LocalProblems::constraint_on(std::span<const Member> members) const
{
  Matrix C(size_of(members), levels_.constraint_count());
  for (Index i = 0; const auto &[box, unknowns] : members.first(C.cols() > 0 ? members.size() : 0)) {
    copy(known_.at(box).constraints.view().block(unknowns.first, 0, unknowns.size, C.cols()),
         C.view().block(i, 0, unknowns.size, C.cols()));
    i += unknowns.size;
  }
  return Constraint(C, members.back().unknowns.size);
}

// For problems in which a further ring changes the anchors, or the pivots.
void LocalProblems::factor_afresh(std::vector<Member> members, const Member &rest, LocalInverse &inverse)
{
  members.push_back(rest);
  const Index n = size_of(members), q = rest.unknowns.size;
  assemble(members, members, levels_.is_definite(), L_.reshape(n, n));
  constraint_ = constraint_on(members);
  constraint_.reduce(L_, levels_.is_definite());
  if (!levels_.is_definite()) return invert_general(L_, q, inverse);
  if (!cholesky(L_)) throw breakdown(true);
  size_ = L_.rows() - q;
  copy(L_.view().block(size_, 0, q, size_), Z_.reshape(q, size_));
  copy(L_.view().block(size_, size_, q, q), C_.reshape(q, q));
  inverse.log_determinant = log_determinant_of(C_);
}

// With M = [N B; C D] and S = D - C N^{-1} B, the term is [-N^{-1} B; I] S^{-1} [-C N^{-1}, I].
void LocalProblems::invert_general(ConstView M, Index q, LocalInverse &inverse)
{
  const Index n = M.rows, p = n - q;
  const LU N(Matrix(M.block(0, 0, p, p)));
  if (N.singular()) throw breakdown(false);
  Matrix solved(M.block(0, p, p, q)), S(M.block(p, p, q, q));
  N.solve(solved);
  multiply_add(-1, M.block(p, 0, q, p), solved, Op::plain, S);
  const LU schur(std::move(S));
  const Real rounding = 4 * epsilon * std::sqrt(squared_norm(M.block(p, p, q, q))) / static_cast<Real>(q);
  inverse.log_determinant = 0;
  for (Index i = 0; i < q; ++i) {
    if (!(schur.pivot(i) > rounding)) throw breakdown(false);
    inverse.log_determinant += std::log(schur.pivot(i));
  }

  const auto extend = [&](ConstView columns, View rows) {
    copy(columns, rows.columns(0, p), Op::transpose);
    scale(-1, rows.columns(0, p));
    copy(Matrix::identity(q), rows.columns(p, q));
  };
  extend(solved, inverse.left.reshape(q, n));
  schur.solve(inverse.left, true);
  copy(M.block(p, 0, q, p), solved, Op::transpose);
  N.solve(solved, true);
  extend(solved, inverse.right.reshape(q, n));
}

// The nearest join first, and the second ring holds all that touch the box. What a ring takes off the log-determinant is what
// the term would lose without it, as a Kullback-Leibler divergence.
LocalInverse LocalProblems::invert(Index box, std::span<const Index> nearest, Reach reach)
{
  constexpr Real first_ring = 3, growth = 1.6; // in unknowns: times the box's, and then times those of all rings before
  constexpr Index most = 1536;                 // unknowns, past which a problem takes a twentieth of a second
  const Split &own = *known_.at(box).split;
  const Member rest{box, {own.U.cols(), length(own.rest)}};
  const std::span<const Index> candidates = nearest;
  if (reach.count) nearest = nearest.first(std::min(*reach.count, length(nearest)));
  const Bounds &bounds = levels_.tree().cell(box).bounds;
  Index touching = length(nearest); // the first so many include all that touch the box
  while (touching > 0 && !touches(bounds, levels_.tree().cell(nearest[touching - 1]).bounds)) --touching;
  LocalInverse inverse{{{box, {0, own.U.cols()}}}, {}, {}};
  std::vector<Member> &members = inverse.members;
  Real wanted = reach.count ? infinity : first_ring * static_cast<Real>(own.U.rows()), before = infinity;
  for (Index known = 0, next = 0, covered = 0;; wanted = growth * static_cast<Real>(covered)) {
    for (; next < length(nearest) && size_of(members) <= most && (static_cast<Real>(covered) < wanted || (known > 0 && next < touching));
         ++next) {
      const Known &s = known_.at(nearest[next]);
      members.push_back({s.box, {0, s.split == nullptr || s.box < box ? s.size : s.split->U.cols()}});
      covered += s.size;
    }
    if (static_cast<Real>(size_of(members)) > reach.affordable) {
      inverse.rings.push_back({0, size_of(members)});
      return inverse;
    }
    if (levels_.is_definite() && levels_.constraint_count() == 0) extend_definite(members, known, rest, inverse);
    else factor_afresh(members, rest, inverse);
    known = length(members);
    const Real gain = std::abs(std::exchange(before, inverse.log_determinant) - inverse.log_determinant);
    if (gain < infinity) inverse.rings.push_back({gain, size_of(members)});
    reach.patience -= gain <= small_gain ? 1 : 0;
    if (reach.patience == 0 || next == length(nearest) || size_of(members) > most) break;
  }
  if (levels_.is_definite()) finish_definite(inverse);
  members.push_back(rest);
  for (Matrix *side : {&inverse.left, &inverse.right}) {
    if (levels_.constraint_count() == 0 || side->rows() == 0) continue;
    const Matrix reduced = std::exchange(*side, Matrix(rest.unknowns.size, size_of(members)));
    constraint_.expand(side == &inverse.right, reduced, *side);
  }
  forget_after(box, candidates);
  return inverse;
}

} // namespace h2
