#include "pc/local_problem.hpp"

namespace h2 {

std::vector<LocalProblems::Member> LocalProblems::members(Index box, std::span<const Index> neighbors) const
{
  std::vector<Member> result;
  for (const Index s : neighbors)
    if (const Index size = s < box ? splitting_.basis(s).rows() : splitting_.basis(s).cols(); size > 0) result.push_back({s, size});
  result.push_back({box, splitting_.basis(box).rows()});
  return result;
}

void LocalProblems::expect(const BoxLists &neighbors)
{
  for (const Index box : each(splitting_.U->owned())) {
    if (splitting_.rest[box].empty()) continue;
    last_use_[box] = box;
    for (const Index s : neighbors[box]) last_use_[s] = box;
  }
}

void LocalProblems::forget_after(Index box)
{
  constexpr Index most_spare = 32, most_bytes = 1 << 24, most_blocks = 1000;
  if (const auto keys = expiring_.extract(box))
    for (const Index key : keys.mapped()) {
      Matrix block = std::move(cache_.extract(key).mapped());
      cached_bytes_ -= block.bytes();
      if (length(spare_) < most_spare) spare_.push_back(std::move(block));
    }
  if (cached_bytes_ > most_bytes && length(cache_) > most_blocks) cache_.clear(), expiring_.clear(), cached_bytes_ = 0;
}

ConstView LocalProblems::block(Index t, Index s)
{
  const Matrix &U_t = splitting_.basis(t), &U_s = splitting_.basis(s);
  const Index m = U_t.rows(), n = U_s.rows();
  const auto [place, is_new] = cache_.try_emplace((t << levels_.depth()) + s);
  if (!is_new) return place->second;
  if (!spare_.empty()) place->second = std::move(spare_.back()), spare_.pop_back();
  const View result = place->second.reshape(m, n);
  cached_bytes_ += place->second.bytes();
  if (!last_use_.empty()) expiring_[std::min(last_use_[t], last_use_[s])].push_back(place->first);

  levels_.block(t, s, raw_.reshape(m, n));
  const View half = half_.reshape(m, n);
  multiply(raw_, U_s, Op::plain, half.columns(0, U_s.cols()));
  for (Index j = U_s.cols(); const int column : splitting_.rest[s]) std::copy_n(&raw_(0, column), m, half.column(j++));
  copy(U_t, adjoint_.reshape(U_t.cols(), m), Op::adjoint);
  multiply(adjoint_, half, Op::plain, result.block(0, 0, U_t.cols(), n));
  const std::vector<int> &rest = splitting_.rest[t];
  for (Index j = 0; j < n; ++j) {
    const Scalar *from = half.column(j);
    Scalar *to = result.column(j) + U_t.cols();
    for (const int row : rest) *to++ = from[row];
  }
  return result;
}

void LocalProblems::assemble(const std::vector<Member> &members, View M)
{
  const bool definite = levels_.is_definite();
  for (Index b = 0, j = 0; b < length(members); j += members[b++].size)
    for (Index a = definite ? b : 0, i = definite ? j : 0; a < length(members); i += members[a++].size) {
      const auto [t, m] = members[a];
      const auto [s, n] = members[b];
      if (definite && t < s) copy(block(s, t).block(0, 0, n, m), M.block(i, j, m, n), Op::adjoint);
      else copy(block(t, s).block(0, 0, m, n), M.block(i, j, m, n));
    }
}

// M = L L^H, and the term is W W^H for the last q columns W of L^{-H}.
LocalInverse LocalProblems::invert_definite(View M, Index q)
{
  if (!cholesky(M)) throw breakdown(true);
  const Index n = M.rows;
  const View rows = left_.reshape(q, n);
  set_zero(rows);
  Real log_determinant = 0;
  for (Index i = 0; i < q; ++i) {
    rows(i, n - q + i) = 1;
    log_determinant += 2 * std::log(std::real(M(n - q + i, n - q + i)));
  }
  solve_lower_from_right(M, Op::conjugate, rows);
  return {rows, {}, log_determinant};
}

// With M = [N B; C D] and S = D - C N^{-1} B, the term is [-N^{-1} B; I] S^{-1} [-C N^{-1}, I].
LocalInverse LocalProblems::invert_general(ConstView M, Index q)
{
  const Index n = M.rows, p = n - q;
  const LU N(Matrix(M.block(0, 0, p, p)));
  if (N.singular()) throw breakdown(false);
  Matrix solved(M.block(0, p, p, q)), S(M.block(p, p, q, q));
  N.solve(solved);
  multiply_add(-1, M.block(p, 0, q, p), solved, Op::plain, S);
  const LU schur(std::move(S));
  const Real rounding = 4 * epsilon * std::sqrt(squared_norm(M.block(p, p, q, q))) / static_cast<Real>(q);
  Real log_determinant = 0;
  for (Index i = 0; i < q; ++i) {
    if (!(schur.pivot(i) > rounding)) throw breakdown(false);
    log_determinant += std::log(schur.pivot(i));
  }

  const auto extend = [&](ConstView columns, View rows) {
    copy(columns, rows.columns(0, p), Op::transpose);
    scale(-1, rows.columns(0, p));
    copy(Matrix::identity(q), rows.columns(p, q));
  };
  extend(solved, left_.reshape(q, n));
  schur.solve(left_, true);
  copy(M.block(p, 0, q, p), solved, Op::transpose);
  N.solve(solved, true);
  extend(solved, right_.reshape(q, n));
  return {left_, right_, log_determinant};
}

LocalInverse LocalProblems::invert(const std::vector<Member> &members)
{
  Index n = 0;
  for (const Member &member : members) n += member.size;
  const Index stride = (round_up(n, 8) / 8 | 1) * 8; // an odd number of cache lines
  const View M = local_.reshape(stride, n).block(0, 0, n, n);
  assemble(members, M);
  forget_after(members.back().box);
  const Index q = length(splitting_.rest[members.back().box]);
  return levels_.is_definite() ? invert_definite(M, q) : invert_general(M, q);
}

} // namespace h2
