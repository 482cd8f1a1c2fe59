// The small dense algebra and the radial functions on every instruction set of this CPU, and the arithmetic of large indices.
#include "core/arena.hpp"
#include "core/dense.hpp"
#include "core/pivoted_lq.hpp"
#include "core/random.hpp"
#include "core/simd.hpp"
#include "core/simd_targets.hpp"
#include "kernels/radial.hpp"
#include "mat/compress/exact_rows.hpp"
#include "sys/petsc.hpp"

#include <gtest/gtest.h>
#include <hwy/targets.h>

#include <numeric>
#include <set>

using namespace h2;

namespace {

class OnTarget : public testing::TestWithParam<std::int64_t> {
  void SetUp() override { hwy::SetSupportedTargetsForTest(GetParam()); }
  void TearDown() override { hwy::SetSupportedTargetsForTest(0); }
};

INSTANTIATE_TEST_SUITE_P(Simd, OnTarget, testing::ValuesIn(hwy::SupportedAndGeneratedTargets()),
                         [](const auto &target) { return std::string(hwy::TargetName(target.param)); });

// Around the widths of vectors and tiles, and past the size at which BLAS takes over.
const std::vector<Index> sizes = {0, 1, 3, 8, 13, 33, 70};

Matrix random_matrix(Index m, Index n, Index seed)
{
  Matrix A(m, n);
  auto *values = reinterpret_cast<Real *>(A.data());
  for (Index i = 0; i < m * n * (is_complex ? 2 : 1); ++i) values[i] = random_normal(hash(seed, i));
  return A;
}

// A op(B), by the definition.
Matrix plain_product(ConstView A, ConstView B, Op op = Op::plain)
{
  Matrix C = Matrix::zeros(A.rows, transposes(op) ? B.rows : B.cols);
  for (Index j = 0; j < C.cols(); ++j)
    for (Index p = 0; p < A.cols; ++p) {
      const Scalar b = transposes(op) ? B(j, p) : B(p, j);
      for (Index i = 0; i < A.rows; ++i) C(i, j) += A(i, p) * (conjugates(op) ? conjugate(b) : b);
    }
  return C;
}

Real distance(ConstView A, ConstView B)
{
  Real sum = 0;
  for (Index j = 0; j < A.cols; ++j)
    for (Index i = 0; i < A.rows; ++i) sum += std::norm(A(i, j) - B(i, j));
  return std::sqrt(sum);
}

Matrix lower_part(Matrix A)
{
  for (Index j = 1; j < A.cols(); ++j) std::fill_n(A.view().column(j), j, Scalar(0));
  return A;
}

TEST_P(OnTarget, products_change_their_block_and_nothing_else)
{
  for (const Op op : {Op::plain, Op::transpose, Op::conjugate, Op::adjoint})
    for (const Index m : sizes)
      for (const Index n : sizes)
        for (const Index k : {0, 1, 6, 41}) {
          const Matrix around_a = random_matrix(m + 3, k, 1), B = transposes(op) ? random_matrix(n, k, 2) : random_matrix(k, n, 2);
          const ConstView A = around_a.view().block(2, 0, m, k);
          const Matrix AB = plain_product(A, B, op);
          Matrix found = random_matrix(m + 2, n + 2, 3), expected = found;
          for (Index j = 0; j < n; ++j)
            for (Index i = 0; i < m; ++i) expected(i + 1, j + 1) -= 2.0 * AB(i, j);
          multiply_add(-2, A, B, op, found.view().block(1, 1, m, n));
          ASSERT_LE(distance(found, expected), 1e-12) << m << " x " << n << " x " << k;
          std::fill_n(found.data(), (m + 2) * (n + 2), Scalar(NAN));
          multiply(A, B, op, found.view().block(1, 1, m, n));
          ASSERT_LE(distance(found.view().block(1, 1, m, n), AB), 1e-12) << m << " x " << n << " x " << k;
        }
}

TEST_P(OnTarget, copies_and_scalings_change_their_block_and_nothing_else)
{
  for (const Op op : {Op::plain, Op::transpose, Op::adjoint})
    for (const Index m : sizes)
      for (const Index n : sizes) {
        const Matrix from = transposes(op) ? random_matrix(n, m, 1) : random_matrix(m, n, 1);
        const Matrix wanted = plain_product(Matrix::identity(m), from, op);
        Matrix found = random_matrix(m + 2, n + 2, 2), expected = found;
        std::vector<Real> factors(m);
        std::iota(factors.begin(), factors.end(), 2);
        for (Index j = 0; j < n; ++j)
          for (Index i = 0; i < m; ++i) expected(i + 1, j + 1) = factors[i] * wanted(i, j);
        copy(from, found.view().block(1, 1, m, n), op);
        scale_rows(factors.data(), found.view().block(1, 1, m, n));
        ASSERT_EQ(distance(found, expected), 0) << m << " x " << n;
      }
}

TEST(Dense, large_blocks_are_copied_on_threads)
{
  constexpr Index m = 230, n = 301;
  set_threads(3);
  for (const Op op : {Op::plain, Op::transpose, Op::adjoint}) {
    const Matrix from = transposes(op) ? random_matrix(n, m, 1) : random_matrix(m, n, 1);
    Matrix found = random_matrix(m + 2, n + 2, 2), expected = found;
    for (Index j = 0; j < n; ++j)
      for (Index i = 0; i < m; ++i)
        expected(i + 1, j + 1) = op == Op::plain ? from(i, j) : op == Op::adjoint ? conjugate(from(j, i)) : from(j, i);
    copy(from, found.view().block(1, 1, m, n), op);
    EXPECT_EQ(distance(found, expected), 0);
  }
  set_threads(1);
}

TEST_P(OnTarget, cholesky_factors_and_solves)
{
  for (const Index n : {1, 3, 8, 13, 33, 70, 210, 333}) {
    const Matrix G = random_matrix(n, 2 * n + 3, 1), A = plain_product(G, G, Op::adjoint);
    Matrix factor = A, indefinite = A;
    ASSERT_TRUE(cholesky(factor));
    const Matrix L = lower_part(factor);
    EXPECT_LE(distance(plain_product(L, L, Op::adjoint), A), 1e-14 * std::sqrt(squared_norm(A))) << n;
    for (const Op op : {Op::plain, Op::transpose, Op::conjugate, Op::adjoint})
      for (const Index rows : {1, 5, 27}) {
        const Matrix B = random_matrix(rows, n, 2);
        Matrix X = B;
        solve_lower_from_right(factor, op, X);
        EXPECT_LE(distance(plain_product(X, L, op), B), 1e-12) << n << ", " << rows;
      }
    for (const Real dent : {1.001 * std::norm(L(n - 1, n - 1)), Real{NAN}}) {
      indefinite = A, indefinite(n - 1, n - 1) -= dent;
      EXPECT_FALSE(cholesky(indefinite)) << n;
    }
  }
}

TEST(Dense, large_factors_are_solved_in_strips)
{
  constexpr Index n = 1301;
  Matrix A = random_matrix(n, n, 1);
  const LU lu{Matrix(A)};
  Matrix L = lower_part(A);
  for (Index i = 0; i < n; ++i) L(i, i) = n;
  for (const Index count : {1, 3}) {
    for (const Op op : {Op::plain, Op::transpose}) {
      const Matrix B = random_matrix(n, count, 2);
      Matrix X = B;
      lu.solve(X, op == Op::transpose);
      EXPECT_LE(distance(plain_product(copy_of(A, op), X), B), 10 * epsilon * std::sqrt(squared_norm(A) * squared_norm(X)));
    }
    for (const Op op : {Op::plain, Op::transpose, Op::conjugate, Op::adjoint}) {
      const Matrix B = random_matrix(count, n, 3);
      Matrix X = B;
      solve_lower_from_right(L, op, X);
      EXPECT_LE(distance(plain_product(X, L, op), B), 1e-12);
    }
  }
}

TEST_P(OnTarget, lu_solves_and_finds_a_singular_matrix)
{
  for (const Index n : {1, 3, 33, 401}) {
    Matrix A = random_matrix(n, n, 1);
    const LU lu{Matrix(A)};
    EXPECT_FALSE(lu.singular());
    for (const bool transposed : {false, true}) {
      const Matrix B = random_matrix(n, 4, 2);
      Matrix X = B;
      lu.solve(X, transposed);
      EXPECT_LE(distance(plain_product(transposed ? copy_of(A, Op::transpose) : A, X), B),
                10 * epsilon * std::sqrt(squared_norm(A) * squared_norm(X)));
    }
    set_zero(A.view().columns(n / 2, 1));
    EXPECT_TRUE(LU(A).singular());
  }
}

TEST(Pivots, of_the_size_of_rounding_are_singular_however_the_rows_are_scaled)
{
  Matrix A = random_matrix(33, 33, 1);
  for (Index i = 0; i < 33; ++i) scale(std::pow(10, i - 16), A.view().block(i, 0, 1, 33));
  EXPECT_FALSE(LU(A).singular());
  for (Index i = 0; i < 33; ++i) A(i, 20) = A(i, 3) / 3.0;
  EXPECT_TRUE(LU(A).singular());
}

TEST_P(OnTarget, orthonormal_columns_keep_the_span_and_give_the_volume)
{
  for (const Index n : {1, 5, 24}) {
    const Matrix A = random_matrix(n + 9, n, 1);
    Matrix Q = A, gram = plain_product(copy_of(A, Op::adjoint), A);
    Real log_volume = orthonormalize(Q);
    const Matrix adjoint = copy_of(Q, Op::adjoint), R = plain_product(adjoint, A);
    EXPECT_LE(distance(plain_product(adjoint, Q), Matrix::identity(n)), 1e-14);
    EXPECT_LE(distance(plain_product(Q, R), A), 1e-13);
    ASSERT_TRUE(cholesky(gram));
    for (Index i = 0; i < n; ++i) log_volume -= std::log(std::real(gram(i, i)));
    EXPECT_NEAR(log_volume, 0, 1e-12);
  }
}

TEST_P(OnTarget, nearly_dependent_columns_become_orthonormal)
{
  for (const Real angle : {1e-2, 1e-5, 1e-10}) {
    Matrix A = random_matrix(30, 6, 1);
    scale(angle, A.view().columns(4, 1)), add(1, A.view().columns(1, 1), A.view().columns(4, 1));
    Matrix Q = A, unmixed = random_matrix(30, 6, 1);
    EXPECT_NEAR(orthonormalize(Q), orthonormalize(unmixed) + std::log(angle), 1e-14 / angle);
    const Matrix adjoint = copy_of(Q, Op::adjoint);
    EXPECT_LE(distance(plain_product(adjoint, Q), Matrix::identity(6)), 1e-14);
    EXPECT_LE(distance(plain_product(Q, plain_product(adjoint, A)), A), 1e-13);
  }
}

// The norms are kept up by subtraction, which alone would lose them after eight digits.
TEST_P(OnTarget, pivoted_lq_knows_its_residual_down_to_rounding)
{
  constexpr Index m = 45, n = 52;
  Matrix graded = random_matrix(m, m, 1);
  for (Index j = 0; j < m; ++j) scale(std::pow(0.5, j), graded.view().columns(j, 1));
  const Matrix Y = plain_product(graded, random_matrix(m, n, 2));
  PivotedLQ lq;
  copy(Y, lq.prepare(m, n));
  lq.start();
  Matrix rest = Y; // by Gram-Schmidt on the same pivots
  for (Index k = 1; k <= 38; ++k) {
    lq.advance(0, k);
    const Matrix row(rest.view().block(lq.order()[k - 1], 0, 1, n));
    add(-1 / squared_norm(row), plain_product(plain_product(rest, row, Op::adjoint), row), rest);
    ASSERT_NEAR(lq.residual() / std::sqrt(squared_norm(rest)), 1, 1e-3) << "at rank " << k;
  }
  EXPECT_LT(lq.residual(), 1e-10 * lq.norm());
}

// Y(order, :) = L Q + residual with Q orthonormal, so Y Y^H and L L^H differ by the residual's square alone.
TEST_P(OnTarget, pivoted_lq_finds_the_rank_at_any_scale)
{
  PivotedLQ lq;
  for (const Real size : {1.0, 1e-140, 1e140, 0.0})
    for (const auto &[m, n, rank] : {std::array<Index, 3>{1, 1, 1}, {9, 40, 9}, {37, 21, 5}, {70, 90, 30}}) {
      SCOPED_TRACE(testing::Message() << m << " x " << n << " of size " << size);
      const Matrix Y = plain_product(random_matrix(m, rank, 1), random_matrix(rank, n, 2));
      const Real norm = std::sqrt(squared_norm(Y));
      add(size, Y, lq.prepare(m, n));
      lq.start();
      lq.advance(0, rank / 2);
      EXPECT_EQ(lq.rank(), size > 0 ? rank / 2 : 0);
      if (size == 0) continue;
      Matrix L = lq.lower();
      scale(1 / size, L);
      EXPECT_NEAR(std::pow(lq.residual() / size, 2) + squared_norm(L), norm * norm, 1e-12 * norm * norm);

      lq.advance(1e-12 * size * norm, m);
      ASSERT_EQ(lq.rank(), rank);
      Matrix ordered(m, n);
      const std::vector<int> order = lq.order();
      for (Index i = 0; i < m; ++i) copy(Y.view().block(order[i], 0, 1, n), ordered.view().block(i, 0, 1, n));
      L = lq.lower(), scale(1 / size, L);
      EXPECT_LE(distance(plain_product(L, L, Op::adjoint), plain_product(ordered, ordered, Op::adjoint)), 1e-13 * norm * norm);
      for (Index j = 0; j < rank; ++j)
        for (Index i = 0; i < m; ++i) EXPECT_LE(std::abs(L(i, j)), i < j ? 0 : 1.000001 * std::abs(L(j, j))); // each pivot is the largest
    }
}

Real plain_profile(Profile profile, Real z, Real r)
{
  switch (profile) {
  case Profile::gaussian: return std::exp(-z * z);
  case Profile::exponential: return std::exp(-z);
  case Profile::matern32: return (1 + z) * std::exp(-z);
  case Profile::matern52: return (1 + z + z * z / 3) * std::exp(-z);
  case Profile::inverse: return z == 0 ? 0 : 1 / z;
  default: return r;
  }
}

// At distances from 1e-6 to 1e3 from the origin, with one spare value in each record.
Points scattered_points(Index count, Index dim, Index first_id)
{
  Points points(dim + 1);
  for (Index i = 0; i < count; ++i) {
    points.ids.push_back(first_id + i);
    for (Index k = 0; k <= dim; ++k) points.records.push_back(random_normal(hash(first_id + i, k)) * std::pow(10, (first_id + i) % 10 - 6));
  }
  return points;
}

void expect_radial_values(const Radial &function, Index m, Index n)
{
  const Points rows = scattered_points(m, function.dim, 0), cols = scattered_points(n, function.dim, m - 1); // one point is in both
  const Index padded = round_up(m, simd::padding);
  std::vector<Real> block(m * n), x_rows(padded), y_rows(padded), x_cols(n, -2), y_cols(n), row_sums(m), col_sums(n);
  std::fill_n(x_rows.begin(), m, 3);
  fill_radial(function, rows, cols, block.data());
  for (Index j = 0; j < n; ++j)
    for (Index i = 0; i < m; ++i) {
      Real squares = 0;
      for (Index k = 0; k < function.dim; ++k) squares += std::pow(rows[i][k] - cols[j][k], 2);
      const Real r = std::sqrt(squares), z = function.rate * r, expected = plain_profile(function.profile, z, r);
      const Real exponent = function.profile == Profile::gaussian ? z * z : function.profile < Profile::inverse ? z : 0;
      ASSERT_NEAR(block[i + j * m], expected, ((8 + 4 * exponent) * epsilon + function.slack) * expected + 1e-50) << "at z = " << z;
      row_sums[i] += expected, col_sums[j] += expected;
    }
  if (is_complex || function.profile == Profile::distance) return; // no product uses these
  multiply_radial(function, rows, cols, {x_cols.data(), x_rows.data(), y_rows.data(), y_cols.data()});
  for (Index i = 0; i < m; ++i) EXPECT_NEAR(y_rows[i], -2 * row_sums[i], (1e-13 + 2 * function.slack) * (1 + row_sums[i]));
  for (Index j = 0; j < n; ++j) EXPECT_NEAR(y_cols[j], 3 * col_sums[j], (1e-13 + 3 * function.slack) * (1 + col_sums[j]));
}

TEST_P(OnTarget, radial_functions_match_the_standard_library)
{
  for (const Profile profile :
       {Profile::gaussian, Profile::exponential, Profile::matern32, Profile::matern52, Profile::inverse, Profile::distance})
    for (const Index dim : {1, 2, 3, 5})
      for (const auto &[m, n] : {std::pair(1, 1), std::pair(7, 30), std::pair(67, 3), std::pair(130, 45)}) {
        SCOPED_TRACE(testing::Message() << "profile " << static_cast<int>(profile) << ", " << dim << "D, " << m << " x " << n);
        for (const Real slack : {0.0, 3e-12, 6e-12, 3e-9, 6e-9})
          expect_radial_values({profile, profile == Profile::distance ? 1 : 1.7, dim, slack}, m, n);
      }
}

TEST_P(OnTarget, the_inverse_distance_holds_for_the_largest_coordinates)
{
  const Real near[] = {-1e150, -1e150}, far[] = {1e150, 1e150};
  const Index id = 0;
  Real value = 0;
  fill_radial({Profile::inverse, 1, 2}, {near, &id, 1, 2}, {far, &id, 1, 2}, &value);
  EXPECT_NEAR(value * 1e150, 1 / std::sqrt(8.0), 1e-15);
}

TEST(Tridiagonal, the_second_difference_has_its_known_spectrum)
{
  constexpr Index n = 9;
  const Spectrum spectrum = tridiagonal_spectrum(std::vector<Real>(n, 2), std::vector<Real>(n - 1, -1));
  for (Index j = 0; j < n; ++j) {
    const Real angle = std::numbers::pi * static_cast<Real>(j + 1) / (n + 1);
    EXPECT_NEAR(spectrum.values[j], 2 - 2 * std::cos(angle), 1e-14);
    EXPECT_NEAR(std::abs(spectrum.vectors[j * n]), std::sqrt(2.0 / (n + 1)) * std::sin(angle), 1e-14);
  }
}

constexpr Index huge = 3 * (Index{1} << 36) + 3 * 12345;

TEST(LargeIndices, owners_sums_and_samples)
{
  const Comm comm(PETSC_COMM_WORLD);
  const Partition partition{comm, comm.offsets(huge), comm.offsets(huge)};
  EXPECT_EQ(comm.sum(partition.owned().size), huge * comm.size());
  EXPECT_EQ(partition.owner(partition.owned().end() - 1), comm.mpi_rank());
  EXPECT_EQ(owner_of_chunk(comm, huge, {huge - 1, 1}), comm.size() - 1);

  const RowSample sample = sample_rows(huge, 100, 1);
  for (Index part = 0; part < 100; ++part) EXPECT_EQ(sample.positions[part] * 100 / huge, part);
}

TEST(LargeIndices, offsets_into_one_array)
{
  constexpr Index side = 47000; // its square is past 2^31; the pages in between are never touched
  Arena arena;
  const BasicView<char> A(arena.take<char>(side * side), side, side);
  A.block(side - 1, side - 1, 1, 1)(0, 0) = 'x';
  EXPECT_EQ(A.data[side * side - 1], 'x');
  EXPECT_EQ(A.count(), side * side);
  EXPECT_GE(arena.bytes(), side * side);
}

TEST(LargeIndices, an_exchange_past_petscint_is_refused)
{
  if (sizeof(PetscInt) == 8) EXPECT_EQ(narrow(huge), huge);
  else EXPECT_THROW(narrow(Index{1} << 31), Error);
}

} // namespace
