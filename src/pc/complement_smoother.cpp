#include "pc/complement_smoother.hpp"

#include "core/random.hpp"
#include "core/simd.hpp"
#include "sys/phases.hpp"

namespace h2 {

namespace {

View widen(BasicView<const Single> narrow, Matrix &wide)
{
  const View result = wide.reshape(narrow.stride, narrow.cols);
  simd::widen(reinterpret_cast<const float *>(narrow.data), as_real(result).count(), as_real(result).data);
  return result.block(0, 0, narrow.rows, narrow.cols);
}

} // namespace

ComplementSmoother::ComplementSmoother(const Levels &levels, const Splitting &splitting, const BoxLists &neighbors)
    : definite_(levels.is_definite()), U_(splitting.U), log_determinant_(-2 * splitting.log_determinant)
{
  const Timed timed(Phase::smoothers);
  const Partition &partition = levels.tree()->partition();
  layout_ = BoxLayout(
      partition, levels.depth(), [&](Index box) { return levels.size(box); }, neighbors.members());
  partition.comm().together([&] {
    LocalProblems problems(levels, splitting);
    problems.expect(neighbors);
    for (const Index box : each(splitting.U->owned())) {
      rest_.insert(rest_.end(), splitting.rest[box].begin(), splitting.rest[box].end());
      if (splitting.rest[box].empty()) continue;
      const auto members = problems.members(box, neighbors[box]);
      const LocalInverse inverse = problems.invert(members);
      log_determinant_ += inverse.log_determinant;
      Term term{box, {length(parts_), length(members)}, {}, {}, 1, false};
      for (const auto &[member, size] : members) {
        parts_.push_back({layout_.ranges[member].first, size});
        term.has_ghosts = term.has_ghosts || parts_.back().first >= layout_.own_size;
      }
      term.left = store(inverse.left, term.scale);
      if (definite_) term.right = term.left, term.scale *= term.scale;
      else term.right = store(inverse.right, term.scale);
      terms_.push_back(term);
    }
  });
}

// Stores the transpose, divided by a power of two that brings it into single precision's range and joins `scale`.
BasicView<const Single> ComplementSmoother::store(ConstView rows, Real &scale)
{
  const Real norm = std::sqrt(squared_norm(rows));
  if (!(norm > 0 && norm < infinity)) throw breakdown(definite_);
  const Real unit = std::ldexp(1.0, std::ilogb(norm)), inverse = 1 / unit;
  scale *= unit;
  const Index stride = round_up(rows.cols, simd::padding);
  const BasicView<Single> W(arena_.take<Single>(stride * rows.rows), rows.cols, rows.rows, stride);
  for (Index j = 0; j < W.cols; ++j)
    for (Index i = 0; i < W.rows; ++i) W(i, j) = static_cast<Single>(inverse * rows(j, i));
  return W;
}

Index ComplementSmoother::bytes() const
{
  return arena_.bytes() + 4 * length(rest_) + Index{sizeof(Range)} * length(parts_) + Index{sizeof(Term)} * length(terms_);
}

void ComplementSmoother::scatter_add(const Term &term, ConstView local, View out) const
{
  simd::scatter_add(parts_of(term), as_real(out).rows, as_real(local).data, as_real(out).data);
}

void ComplementSmoother::apply_term(const Term &term, bool transposed, ConstView in, View out) const
{
  const auto &left = transposed ? term.right : term.left, &right = transposed ? term.left : term.right;
  const View x = local_in_.reshape(in.rows, left.stride), y = local_out_.reshape(in.rows, left.stride);
  simd::gather(parts_of(term), as_real(in).rows, as_real(in).data, as_real(x).data);
  set_zero(x.columns(left.rows, x.cols - left.rows));
  set_zero(y);
#ifndef PETSC_USE_COMPLEX
  if (in.rows == 1) {
    count_flops(4.0 * static_cast<Real>(left.count()));
    simd::low_rank_add(damping_ * term.scale, left, right, x.data, y.data);
    return scatter_add(term, y, out);
  }
#endif
  const View weights = weights_.reshape(in.rows, left.cols);
  ConstView W = widen(right, widened_);
  multiply(x.columns(0, W.rows), W, definite_ && !transposed ? Op::conjugate : Op::plain, weights);
  if (!definite_) W = widen(left, widened_);
  multiply_add(damping_ * term.scale, weights, W, definite_ && transposed ? Op::adjoint : Op::transpose, y.columns(0, W.rows));
  scatter_add(term, y, out);
}

// X = T split, after adding up the ghosts' shares.
void ComplementSmoother::change_back(bool conjugated, View split, View X) const
{
  layout_.exchange.add_back(split, split);
  const int *rest = rest_.data();
  for (Index at = 0; const Matrix &U : *U_) {
    multiply(split.columns(at, U.cols()), U, conjugated ? Op::adjoint : Op::transpose, X.columns(at, U.rows()));
    for (Index j = at + U.cols(); j < at + U.rows(); ++j, ++rest)
      for (Index w = 0; w < X.rows; ++w) X(w, at + *rest) += split(w, j);
    at += U.rows();
  }
}

void ComplementSmoother::apply_with(const Correction &correction, bool transposed, ConstView B, View X) const
{
  const View in = in_.reshape(B.rows, layout_.size), out = out_.reshape(B.rows, layout_.size);
  const int *rest = rest_.data();
  for (Index at = 0; const Matrix &U : *U_) { // in = T^H B
    multiply(B.columns(at, U.rows()), U, transposed ? Op::plain : Op::conjugate, in.columns(at, U.cols()));
    for (Index j = at + U.cols(); j < at + U.rows(); ++j, ++rest)
      for (Index w = 0; w < B.rows; ++w) in(w, j) = B(w, at + *rest);
    at += U.rows();
  }
  set_zero(out);
  if (correction) {
    const View along = along_.reshape(B.rows, layout_.own_size - length(rest_));
    const auto for_each_box = [&](auto &&visit) {
      for (Index at = 0, j = 0; const Matrix &U : *U_)
        visit(Range{at, U.cols()}, along.columns(j, U.cols())), at += U.rows(), j += U.cols();
    };
    for_each_box([&](Range place, View part) { copy(in.columns(place), part); });
    correction(along);
    for_each_box([&](Range place, View part) { copy(part, out.columns(place)); });
  }
  layout_.exchange.begin_fetch(in, in);
  for (const Term &term : terms_)
    if (!term.has_ghosts) apply_term(term, transposed, in, out);
  layout_.exchange.end_fetch(in, in);
  for (const Term &term : terms_)
    if (term.has_ghosts) apply_term(term, transposed, in, out);
  change_back(transposed, out, X);
}

void ComplementSmoother::draw(std::uint64_t seed, View X) const
{
  const View out = out_.reshape(X.rows, layout_.size);
  set_zero(out);
  for (const Term &term : terms_) {
    const View Z = weights_.reshape(X.rows, term.left.cols), y = local_out_.reshape(X.rows, term.left.rows);
    for (Index j = 0; j < Z.cols; ++j)
      for (Index w = 0; w < Z.rows; ++w) Z(w, j) = std::sqrt(term.scale) * random_normal(hash(seed, term.box, j, w));
    multiply(Z, widen(term.left, widened_), Op::transpose, y);
    scatter_add(term, y, out);
  }
  change_back(false, out, X);
}

} // namespace h2
