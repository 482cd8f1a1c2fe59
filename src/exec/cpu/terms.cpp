// Terms of low rank, whose factors are read once for both their products.
#include "exec/cpu/ordered_sums.hpp"
#include "exec/cpu/primitives.hpp"

namespace h2::exec {

namespace {

// `space` has the factor's shape, with its padding.
ConstView in_double(const Terms &terms, const Terms::Term &term, const void *factor, View space)
{
  const auto *singles = static_cast<const float *>(factor);
  if (terms.format == Terms::Format::full) return {static_cast<const Scalar *>(factor), term.rows, term.cols, space.stride};
  if (is_complex && terms.format == Terms::Format::real_single) std::copy_n(singles, space.count(), space.data);
  else simd::widen(singles, as_real(space).count(), as_real(space).data);
  return space.block(0, 0, term.rows, term.cols);
}

struct TermJobs {
  const Terms &terms;
  bool transposed;
  ConstView x;

  Index room(Index i) const { return round_up(terms.list[i].rows, simd::padding); }
  std::array<on_cpu::Output, 1> outputs(Index i) const { return {{{terms.places_of(terms.list[i])}}}; }

  void work(Index i, View in, View sums) const
  {
    const Terms::Term &term = terms.list[i];
    const void *left = transposed ? term.right : term.left, *right = transposed ? term.left : term.right;
    on_cpu::gather(terms.places_of(term), x, in);
    if (terms.format == Terms::Format::full || (is_complex && terms.format == Terms::Format::single))
      return in_scalars(term, left, right, in.columns(0, term.rows), sums.columns(0, term.rows));
    count_flops(4.0 * static_cast<Real>(x.rows * term.rows * term.cols));
    const auto singles = [&](const void *factor) {
      return BasicView<const float>(static_cast<const float *>(factor), term.rows, term.cols, in.cols);
    };
    if (is_complex || x.rows > 1) return in_reals(term, singles(left), singles(right), as_real(in), as_real(sums));
    std::fill(in.data + term.rows, in.data + in.cols, Scalar(0));
    std::fill_n(sums.data, sums.cols, Scalar(0));
    simd::low_rank_add({term.scales, 1, term.cols}, singles(left), singles(right), as_real(in).data, as_real(sums).data);
  }

  // Real factors treat the real and imaginary parts as vectors of their own.
  static void in_reals(const Terms::Term &term, BasicView<const float> left, BasicView<const float> right, simd::RealView in,
                       simd::RealView sums)
  {
    const Scratch space(left.stride + in.rows, term.cols);
    Real *wide = as_real(View(space)).data;
    const simd::RealView along(wide + left.stride * term.cols, in.rows, term.cols);
    simd::widen(right.data, right.stride * term.cols, wide);
    simd::gemm(1, in.columns(0, term.rows), wide, 1, right.stride, false, along);
    for (Index j = 0; j < along.cols; ++j)
      for (Index w = 0; w < along.rows; ++w) along(w, j) *= term.scales[j];
    if (left.data != right.data) simd::widen(left.data, left.stride * term.cols, wide);
    simd::gemm(1, along, wide, left.stride, 1, false, sums.columns(0, term.rows));
  }

  void in_scalars(const Terms::Term &term, const void *left, const void *right, ConstView in, View sums) const
  {
    const Scratch along(in.rows, term.cols), wide(term.stride(), term.cols);
    ConstView W = in_double(terms, term, right, wide);
    multiply(in, W, terms.hermitian && !transposed ? Op::conjugate : Op::plain, along);
    for (Index j = 0; j < along.cols; ++j)
      for (Index w = 0; w < along.rows; ++w) along(w, j) *= term.scales[j];
    if (left != right) W = in_double(terms, term, left, wide);
    multiply(along, W, terms.hermitian && transposed ? Op::adjoint : Op::transpose, sums);
  }
};

} // namespace

void on_cpu::run(const AddTerms &step, View slots)
{
  sum_in_order(TermJobs{*step.batch, step.transposed, vector_at(slots, step.from)}, length(step.batch->list), vector_at(slots, step.to));
}

void Terms::add_root(const Term &term, ConstView Z, View Y) const
{
  const Scratch scaled(Z.rows, term.cols), sums(Z.rows, term.rows), wide(term.stride(), term.cols);
  for (Index j = 0; j < term.cols; ++j)
    for (Index w = 0; w < Z.rows; ++w) scaled(w, j) = std::sqrt(term.scales[j]) * Z(w, j);
  multiply(scaled, in_double(*this, term, term.left, wide), Op::transpose, sums);
  on_cpu::scatter_add(places_of(term), sums, Y);
}

} // namespace h2::exec
