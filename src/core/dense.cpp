#include "core/dense.hpp"

#include "core/error.hpp"
#include "core/lapack.hpp"
#include "core/simd.hpp"
#include "core/threads.hpp"

namespace h2 {

namespace {

// Up to this size a factor stays in the cache, and our loops are quicker than LAPACK's.
constexpr Index largest_small_factor = 320;

constexpr Real lost_to_rounding = 16 * epsilon; // of a sum, in a pivot

const char *letter(Op op)
{
  return op == Op::plain ? "N" : op == Op::transpose ? "T" : "C";
}

void gemm(Real alpha, ConstView A, ConstView B, Op op, bool accumulate, View C)
{
  if (C.count() == 0) return;
  if (A.cols == 0) return accumulate ? void() : set_zero(C);
  if (is_complex && op == Op::conjugate) return gemm(alpha, A, copy_of(B, op), Op::plain, accumulate, C);
  count_flops(2.0 * static_cast<Real>(C.count() * A.cols));
#ifndef PETSC_USE_COMPLEX
  op = transposes(op) ? Op::transpose : Op::plain;
  if (C.rows == 1 && A.stride == 1 && C.stride == 1) { // one vector: run along the columns of B
    if (!accumulate) std::fill_n(C.data, C.cols, 0.0);
    return op == Op::plain ? simd::dots(alpha, B, A.data, C.data) : simd::combine(alpha, B, A.data, C.data);
  }
  // BLAS first packs both operands, which a thin product does not repay. Ours reads a block of B from the second-level cache.
  constexpr Index thin = 256, block_rows = 256, block_cols = 144;
  if (std::min(C.rows, C.cols) <= thin) {
    const Index p_step = op == Op::plain ? 1 : B.stride, j_step = op == Op::plain ? B.stride : 1;
    for (Index p = 0; p < A.cols; p += block_rows)
      for (Index j = 0; j < C.cols; j += block_cols)
        simd::gemm(alpha, A.columns(p, std::min(block_rows, A.cols - p)), B.data + p * p_step + j * j_step, p_step, j_step,
                   accumulate || p > 0, C.columns(j, std::min(block_cols, C.cols - j)));
    return;
  }
#endif
  const Scalar factor = alpha, beta = accumulate ? 1 : 0;
  BLASgemm_("N", letter(op), Size(C.rows), Size(C.cols), Size(A.cols), &factor, A.data, Size(A.stride), B.data, Size(B.stride), &beta,
            C.data, Size(C.stride));
}

// Calls visit(a, b, n) on matching runs of adjacent values.
template <class A, class B, class Visit>
void for_each_run(BasicView<A> a, BasicView<B> b, Visit &&visit)
{
  if (a.count() == 0) return;
  if (a.stride == a.rows && b.stride == b.rows) return visit(a.data, b.data, a.count());
  for (Index j = 0; j < a.cols; ++j) visit(a.column(j), b.column(j), a.rows);
}

// The same, on threads if they are long.
template <class A, class B, class Visit>
void update_runs(BasicView<A> a, BasicView<B> b, Visit &&visit)
{
  if (a.count() < 4 * long_run) return for_each_run(a, b, visit);
  parallel_runs(a.cols, long_run / a.rows + 1, [&](Range run) { for_each_run(a.columns(run), b.columns(run), visit); });
}

// A large matrix is factored by panels of columns, each of which then updates the later ones on threads.
constexpr Index factor_panel = 192;

template <class Update>
void update_panels_after(Index done, Index n, Update &&update)
{
  parallel_runs(n - done, factor_panel, [&](Range run) { update(Range{done + run.first, run.size}); });
}

bool factor_small(View A)
{
#ifdef PETSC_USE_COMPLEX
  PetscBLASInt info = 0;
  LAPACKpotrf_("L", Size(A.rows), A.data, Size(A.stride), &info);
  return info == 0;
#else
  return simd::cholesky(A);
#endif
}

bool factor(View A)
{
  const Index n = A.rows;
  if (n <= largest_small_factor) return factor_small(A);
  const Scoped counted_by_caller(pending_flops, 0.0);
  for (Index first = 0; first < n; first += factor_panel) {
    const Index width = std::min(factor_panel, n - first);
    const View L = A.columns(first, width), corner = L.block(first, 0, width, width);
    if (!factor_small(corner)) return false;
    update_panels_after(first + width, n,
                        [&](Range rows) { solve_lower_from_right(corner, Op::adjoint, L.block(rows.first, 0, rows.size, width)); });
    update_panels_after(first + width, n, [&](Range cols) {
      const ConstView below = L.block(cols.first, 0, n - cols.first, width);
      gemm(-1, below, below.block(0, 0, cols.size, width), Op::adjoint, true, A.block(cols.first, cols.first, below.rows, cols.size));
    });
  }
  return true;
}

// As LAPACK's getrf, whose swaps count from 1.
void factor_with_swaps(View A, std::span<PetscBLASInt> swaps)
{
  const Index n = A.rows;
  const Scoped counted_by_caller(pending_flops, 0.0);
  for (Index first = 0; first < n; first += factor_panel) {
    const Index width = std::min(factor_panel, n - first), done = first + width;
    const View L = A.block(first, first, n - first, width);
    PetscBLASInt info = 0;
    LAPACKgetrf_(Size(L.rows), Size(width), L.data, Size(L.stride), &swaps[first], &info);
    for (Index i = first; i < done; ++i) swaps[i] += static_cast<PetscBLASInt>(first);
    const auto swap_rows = [&](Range cols) {
      for (const Index j : each(cols))
        for (Index i = first; i < done; ++i) std::swap(A(i, j), A(swaps[i] - 1, j));
    };
    parallel_runs(first, factor_panel, swap_rows);
    update_panels_after(done, n, [&](Range cols) {
      swap_rows(cols);
      const View U = A.block(first, cols.first, width, cols.size);
      const Scalar one = 1;
      BLAStrsm_("L", "L", "N", "U", Size(width), Size(cols.size), &one, L.data, Size(L.stride), U.data, Size(U.stride));
      gemm(-1, L.block(width, 0, n - done, width), U, Op::plain, true, A.block(done, cols.first, n - done, cols.size));
    });
  }
}

// A triangular solve of more rows than this is shared among threads, which then each read megabytes of the factor.
constexpr Index solve_strip = 512;

// B = op(T)^{-1} B, where T is the unit lower or the upper triangle of an LU factorization.
void solve_triangle(ConstView T, bool lower, Op op, View B)
{
  const Scalar one = 1, minus_one = -1;
  const Index n = T.rows;
  if (n <= solve_strip) {
    BLAStrsm_("L", lower ? "L" : "U", letter(op), lower ? "U" : "N", Size(n), Size(B.cols), &one, T.data, Size(T.stride), B.data,
              Size(B.stride));
    return;
  }
  Range solved{0, n / 2}, open{n / 2, n - n / 2};
  if (lower == transposes(op)) std::swap(solved, open);
  const auto solve = [&](Range part) {
    solve_triangle(T.block(part.first, part.first, part.size, part.size), lower, op, B.block(part.first, 0, part.size, B.cols));
  };
  solve(solved);
  parallel_runs(open.size, solve_strip / 2, [&](Range run) {
    const Index row = open.first + run.first;
    const ConstView part =
        transposes(op) ? T.block(solved.first, row, solved.size, run.size) : T.block(row, solved.first, run.size, solved.size);
    if (B.cols == 1)
      BLASgemv_(letter(op), Size(part.rows), Size(part.cols), &minus_one, part.data, Size(T.stride), &B(solved.first, 0), Size(1), &one,
                &B(row, 0), Size(1));
    else
      BLASgemm_(letter(op), "N", Size(run.size), Size(B.cols), Size(solved.size), &minus_one, part.data, Size(T.stride),
                &B(solved.first, 0), Size(B.stride), &one, &B(row, 0), Size(B.stride));
  });
  solve(open);
}

// To a few roundings.
bool is_identity(ConstView A)
{
  for (Index j = 0; j < A.cols; ++j)
    for (Index i = j; i < A.rows; ++i)
      if (squared(A(i, j) - Scalar(i == j ? 1 : 0)) > std::pow(64 * epsilon, 2)) return false;
  return true;
}

Real cube(Index n)
{
  return std::pow(static_cast<Real>(n), 3);
}

} // namespace

void set_zero(View A)
{
  update_runs(A, A, [](Scalar *a, Scalar *, Index n) { std::fill_n(a, n, Scalar(0)); });
}

void scale(Scalar alpha, View A)
{
  update_runs(A, A, [=](Scalar *a, Scalar *, Index n) { std::for_each(a, a + n, [=](Scalar &value) { value *= alpha; }); });
}

void scale_rows(const Real *factors, View A)
{
#ifdef PETSC_USE_COMPLEX
  for (Index j = 0; j < A.cols; ++j)
    for (Index i = 0; i < A.rows; ++i) A(i, j) *= factors[i];
#else
  simd::scale_rows(factors, A);
#endif
}

static void copy_on_this_thread(ConstView from, View to, Op op)
{
#ifndef PETSC_USE_COMPLEX
  if (transposes(op)) return simd::transpose(from, to);
  if (from.stride != from.rows || to.stride != to.rows) return simd::copy(from, to);
#endif
  if (transposes(op)) {
    for (Index j = 0; j < to.cols; ++j)
      for (Index i = 0; i < to.rows; ++i) to(i, j) = from(j, i);
  } else
    for_each_run(from, to, [](const Scalar *a, Scalar *b, Index n) {
      if (a != b) std::copy_n(a, n, b);
    });
  if (is_complex && conjugates(op))
    for_each_run(to, to, [](Scalar *a, Scalar *, Index n) { std::for_each(a, a + n, [](Scalar &value) { value = conjugate(value); }); });
}

void copy(ConstView from, View to, Op op)
{
  const auto is_one_run = [](ConstView A) { return A.cols == 1 || (A.rows == 1 && A.stride == 1); };
  if (transposes(op) && is_one_run(from) && is_one_run(to))
    return copy(ConstView(from.data, 1, to.count()), View(to.data, 1, to.count()), conjugates(op) ? Op::conjugate : Op::plain);
  if (to.count() < 4 * long_run || thread_count() == 1) return copy_on_this_thread(from, to, op);
  parallel_runs(to.cols, round_up(long_run / to.rows + 1, simd::padding), [&](Range run) {
    copy_on_this_thread(transposes(op) ? from.block(run.first, 0, run.size, from.cols) : from.columns(run), to.columns(run), op);
  });
}

void add(Scalar alpha, ConstView from, View to)
{
  update_runs(from, to, [=](const Scalar *a, Scalar *b, Index n) {
#ifndef PETSC_USE_COMPLEX
    if (n >= 2 * simd::padding) return simd::add(alpha, {a, n, 1}, {b, n, 1});
#endif
    for (Index i = 0; i < n; ++i) b[i] += alpha * a[i];
  });
}

Matrix copy_of(ConstView A, Op op)
{
  Matrix result(transposes(op) ? A.cols : A.rows, transposes(op) ? A.rows : A.cols);
  copy(A, result, op);
  return result;
}

Matrix block_diagonal(ConstView A, ConstView B)
{
  Matrix result = Matrix::zeros(A.rows + B.rows, A.cols + B.cols);
  copy(A, result.view().block(0, 0, A.rows, A.cols));
  copy(B, result.view().block(A.rows, A.cols, B.rows, B.cols));
  return result;
}

Scalar dot(ConstView x, ConstView y)
{
  Scalar sum[4] = {};
  for_each_run(x, y, [&](const Scalar *a, const Scalar *b, Index n) {
#ifndef PETSC_USE_COMPLEX
    if (n >= 4 * simd::padding) return simd::dots(1, {a, n, 1}, b, sum);
#endif
    Index i = 0;
    for (; i + 4 <= n; i += 4)
      for (Index lane = 0; lane < 4; ++lane) sum[lane] += conjugate(a[i + lane]) * b[i + lane];
    for (; i < n; ++i) sum[0] += conjugate(a[i]) * b[i];
  });
  return (sum[0] + sum[1]) + (sum[2] + sum[3]);
}

Real squared_norm(ConstView A)
{
  return std::real(dot(A, A));
}

void multiply(ConstView A, ConstView B, Op op, View C)
{
  gemm(1, A, B, op, false, C);
}

void multiply_add(Real alpha, ConstView A, ConstView B, Op op, View C)
{
  gemm(alpha, A, B, op, true, C);
}

Matrix product(ConstView A, ConstView B, Op op)
{
  Matrix C(A.rows, transposes(op) ? B.rows : B.cols);
  multiply(A, B, op, C);
  return C;
}

bool cholesky(View A)
{
  if (A.rows == 0) return true;
  count_flops(cube(A.rows) / 3);
  std::vector<Real> rounding(A.rows);
  for (Index i = 0; i < A.rows; ++i) rounding[i] = lost_to_rounding * std::abs(A(i, i));
  if (!factor(A)) return false;
  for (Index i = 0; i < A.rows; ++i)
    if (!(squared(A(i, i)) > rounding[i])) return false;
  return true;
}

void solve_lower_from_right(ConstView L, Op op, View X)
{
  if (X.count() == 0) return;
  if (is_complex && op == Op::conjugate) { // BLAS has no such form
    copy(X, X, op);
    solve_lower_from_right(L, Op::plain, X);
    return copy(X, X, op);
  }
  if (constexpr Index small = 100; L.rows <= (is_complex ? solve_strip : small)) {
    count_flops(static_cast<Real>(X.count() * L.rows));
#ifdef PETSC_USE_COMPLEX
    const Scalar one = 1;
    BLAStrsm_("R", "L", letter(op), "N", Size(X.rows), Size(X.cols), &one, L.data, Size(L.stride), X.data, Size(X.stride));
#else
    simd::solve_lower_from_right(L, transposes(op), X);
#endif
    return;
  }
  // By halves, so that most of the work is in products, which are faster than BLAS's own solve, and which threads can share.
  const Index half = round_up(L.rows / 2, simd::padding), rest = L.rows - half;
  const ConstView upper = L.block(0, 0, half, half), below = L.block(half, 0, rest, half), lower = L.block(half, half, rest, rest);
  const View first = X.columns(0, half), second = X.columns(half, rest);
  const View solved = transposes(op) ? first : second, open = transposes(op) ? second : first;
  solve_lower_from_right(transposes(op) ? upper : lower, op, solved);
  const auto update = [&](Range run) {
    multiply_add(-1, solved, transposes(op) ? below.block(run.first, 0, run.size, half) : below.columns(run), op, open.columns(run));
  };
  open.cols <= solve_strip ? update({0, open.cols}) : parallel_runs(open.cols, solve_strip / 2, update);
  solve_lower_from_right(transposes(op) ? lower : upper, op, open);
}

// A pivot is noise if it is no larger than the rounding of the terms whose sum it is.
LU::LU(Matrix A) : factors_(std::move(A))
{
  const Index n = factors_.rows();
  if (n == 0) return;
  count_flops(2 * cube(n) / 3);
  std::vector<PetscBLASInt> swaps(n);
  factor_with_swaps(factors_, swaps);
  swaps_.assign(swaps.begin(), swaps.end());
  std::vector<Real> terms(n);
  for (Index k = 0; k < n && !singular_; ++k) {
    singular_ = !(pivot(k) > lost_to_rounding * terms[k]);
    for (Index i = k + 1; i < n; ++i) terms[i] += std::abs(factors_(i, k) * factors_(k, i));
  }
}

void LU::solve(View B, bool transposed) const
{
  if (B.count() == 0) return;
  count_flops(2.0 * static_cast<Real>(B.count() * B.rows));
  const auto swap_rows = [&] {
    for (Index j = 0; j < B.cols; ++j)
      for (Index turn = 0; turn < B.rows; ++turn) {
        const Index i = transposed ? B.rows - 1 - turn : turn;
        std::swap(B(i, j), B(swaps_[i] - 1, j));
      }
  };
  if (!transposed) swap_rows();
  for (const bool lower : {!transposed, transposed}) solve_triangle(factors_, lower, transposed ? Op::transpose : Op::plain, B);
  if (transposed) swap_rows();
}

// A = Q L^H for the Cholesky factor L of A^H A. That squares the condition, so it is done twice, and only where it is small.
static bool orthonormalize_by_gram(View A, Real &log_determinant)
{
  constexpr Real least_sine = 1e-3; // between a column and those before it
  for (int pass = 0; pass < 2; ++pass) {
    Matrix L = product(copy_of(A, Op::adjoint), A);
    if (pass > 0 && is_identity(L)) break;
    const Matrix gram = L;
    if (!cholesky(L)) return false;
    for (Index j = 0; j < A.cols; ++j) {
      const Real sine = std::real(L(j, j)) / std::sqrt(std::real(gram(j, j)));
      if (sine < (pass == 0 ? least_sine : 0.9)) return false;
    }
    for (Index j = 0; j < A.cols; ++j) log_determinant += std::log(std::real(L(j, j)));
    solve_lower_from_right(L, Op::adjoint, A);
  }
  return true;
}

Real orthonormalize(View A)
{
  Real log_determinant = 0;
  if (orthonormalize_by_gram(A, log_determinant)) return log_determinant;
  Matrix along(1, A.cols);
  for (Index j = 0; j < A.cols; ++j) {
    const View column(A.column(j), 1, A.rows), coefficients = along.view().columns(0, j);
    for (int pass = 0; pass < 2; ++pass) { // Gram-Schmidt, of which twice is enough
      multiply(column, A.columns(0, j), Op::conjugate, coefficients);
      multiply_add(-1, coefficients, A.columns(0, j), Op::transpose, column);
    }
    const Real norm = std::sqrt(squared_norm(column));
    scale(1 / norm, column);
    log_determinant += std::log(norm);
  }
  return log_determinant;
}

Spectrum tridiagonal_spectrum(std::vector<Real> diagonal, std::vector<Real> off_diagonal)
{
  const Index n = length(diagonal);
  if (n == 0) return {};
  std::vector<Real> vectors(n * n), work(2 * n);
  off_diagonal.resize(n);
  PetscBLASInt info = 0;
  LAPACKREALsteqr_("I", Size(n), diagonal.data(), off_diagonal.data(), vectors.data(), Size(n), work.data(), &info);
  require(info == 0, Fault::not_finite, "The eigenvalues of a Lanczos matrix did not converge; check the operator for NaN");
  return {std::move(diagonal), std::move(vectors)};
}

std::vector<Real> diagonalize(View A)
{
  const Index n = A.rows;
  std::vector<Real> values(n);
  std::vector<Scalar> work(8 * n);
  PetscBLASInt info = 0;
#ifdef PETSC_USE_COMPLEX
  std::vector<Real> real_work(3 * n);
  LAPACKsyev_("V", "L", Size(n), A.data, Size(A.stride), values.data(), work.data(), Size(8 * n), real_work.data(), &info);
#else
  LAPACKsyev_("V", "L", Size(n), A.data, Size(A.stride), values.data(), work.data(), Size(8 * n), &info);
#endif
  require(info == 0, Fault::not_finite, "The eigenvalues of a small matrix did not converge; check the entries for NaN");
  return values;
}

} // namespace h2
