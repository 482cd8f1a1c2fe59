// MatAXPY() of two MATH2.
#include "kernels/twin.hpp"

using namespace support;

namespace {

Twin covariance(const Cloud &points, MatH2KernelType type, Real length, Scalar nugget = 0.01)
{
  return Twin({.points = points, .type = type, .length = length, .nugget = nugget});
}

// An exponential covariance with a length for each axis.
Twin stretched(Problem problem, std::array<Real, 2> lengths)
{
  problem.formula = [=](const Site &a, const Site &b) {
    return std::exp(-std::hypot((a.x[0] - b.x[0]) / lengths[0], (a.x[1] - b.x[1]) / lengths[1]));
  };
  return Twin(std::move(problem), [&](Mat A) {
    ok(MatH2SetNamedKernel(A, MAT_H2_EXPONENTIAL, 1));
    ok(MatH2SetLengths(A, lengths.data()));
  });
}

Values some_factors(Random &random, PetscInt size)
{
  Values factors(size);
  for (Scalar &factor : factors) factor = scalar(random.uniform(0.7, 1.4), random.uniform(-0.3, 0.3));
  return factors;
}

// Of any kind, and changed in any way, on these targets and sources.
Twin any_matrix(Random &random, const Cloud &targets, const Cloud &sources, int depth, std::string &history)
{
  const auto note = [&](const char *step) { history += step, history += ' '; };
  const bool square = &targets == &sources;
  if (depth > 0) {
    const auto step = random.below(7);
    const bool flips = step == 0;
    Twin A = any_matrix(random, flips ? sources : targets, flips ? targets : sources, depth - 1, history);
    const Values left = some_factors(random, A.dense.rows), right = some_factors(random, A.dense.cols);
    const Scalar c = random.pick({Scalar(2), Scalar(0.5), Scalar(-0.3), scalar(0.5, 1)});
    if (flips) A.transpose(), note("transpose");
    else if (step == 1) A.scale(left, square && random.below(2) == 0 ? left : right), note("scale");
    else if (step == 2) A.add_sparse().scale(c), note("sparse");
    else A.add(c, any_matrix(random, targets, sources, depth - 1, history)), note("add");
    return A;
  }
  Problem problem{.points = targets, .sources = sources, .length = 0.4, .nugget = square ? 0.5 : 0, .options = "-mat_h2_leaf_size 16"};
  problem.layout = Layout::growing;
  const auto phase = [](const Site &a) { return scalar(1 + a.x[0], a.x[1]); };
  const Formula skewed = [](const Site &a, const Site &b) { return scalar(1 + a.x[0], b.x[1]) * std::exp(-3 * distance(a, b)); };
  switch (random.below(8)) {
  case 0: note("exponential"); break;
  case 1: problem.type = MAT_H2_WENDLAND, note("wendland"); break;
  case 2: return note("stretched"), stretched(problem, {0.2, 0.7});
  case 3: problem.formula = skewed, note("block"); break;
  case 4: problem.formula = skewed, problem.door = Door::data, note("data"); break;
  case 5:
    problem.formula = [=](const Site &a, const Site &b) { return phase(a) * PetscConj(phase(b)) * std::exp(-3 * distance(a, b)); };
    problem.declared = square ? std::optional(MAT_SPD) : std::nullopt, note("hermitian");
    break;
  case 6:
    return note("radii"), Twin(problem, [&](Mat A) {
             ok(MatH2SetRadii(A, std::vector<Real>(targets.size(), 0.01).data(), std::vector<Real>(sources.size(), 0.02).data()));
           });
  default:
    problem.formula = skewed, note("foreign");
    Twin A(problem);
    Held<Mat> entries, compressed;
    ok(MatConvert(A, MATDENSE, MAT_INITIAL_MATRIX, entries.out()));
    ok(MatCreateH2FromMat(entries, 2, targets[first_row(A)], sources[first_column(A)], compressed.out()));
    ok(assemble(compressed));
    A.matrix = std::move(compressed);
    return A;
  }
  return Twin(problem);
}

TEST(Sums, of_any_matrices_and_their_submatrices)
{
  const Cloud points = spiral(120).select(Random(1).permutation(120)), others = cube(70);
  for (int seed = 0; seed < integer_option("-sequences", 15) && !HasFailure(); ++seed) {
    Random random(seed);
    std::string history = "Seed " + std::to_string(seed) + ": ";
    const Cloud &sources = seed % 3 == 2 ? others : points;
    Twin A = any_matrix(random, points, sources, 2, history);
    A.add(1, any_matrix(random, points, sources, 1, history));
    EXPECT_TRUE(is_right(A)) << history;
    ok(assemble(A));
    EXPECT_TRUE(is_right(A)) << history << "and assembly";

    std::vector<PetscInt> rows = random.permutation(A.dense.rows), cols = random.permutation(A.dense.cols);
    rows.resize(80), cols.resize(50);
    if (seed % 3 == 0) cols = rows;
    else rows[7] = rows[70] = cols[3] = cols[4];
    Held<IS> own_rows = index_set(rows, PETSC_COMM_SELF), own_cols = index_set(cols, PETSC_COMM_SELF);
    Mat *parts = nullptr;
    ok(MatCreateSubMatrices(A, mpi_rank() == 1 ? 0 : 1, own_rows.out(), own_cols.out(), MAT_INITIAL_MATRIX, &parts));
    EXPECT_TRUE(mpi_rank() == 1 || equals(parts[0], part_of(A.dense, rows, cols))) << history << "and a sequential submatrix";
    ok(MatDestroySubMatrices(mpi_rank() == 1 ? 0 : 1, &parts));
    EXPECT_TRUE(is_right(A.select(rows, cols))) << history << "and a submatrix";
  }
}

TEST(Sums, of_radial_kernels_are_one_table_and_are_preconditioned)
{
  const Cloud points = cube(700);
  Twin A = covariance(points, MAT_H2_MATERN32, 0.3);
  A.add(0.1, covariance(points, MAT_H2_EXPONENTIAL, 0.02, 0)).add(0.5, covariance(points, MAT_H2_SPHERICAL, 0.2, 0));
  EXPECT_TRUE(mentions(view_of(A), {"tabulated", "SPD"}));
  EXPECT_TRUE(is_right(A));
  const Values b = Random(1).values(700);
  const Solution solution = Solver(A).solve(b);
  EXPECT_TRUE(cycles_at_most(12, solution));
  EXPECT_LT(relative_distance(A.dense * solution.x, b), 1e-7);
}

TEST(Sums, made_at_a_loose_tolerance_can_be_tightened)
{
  const Cloud points = cube(300);
  Twin A({.points = points, .type = MAT_H2_SPHERICAL, .length = 0.3, .tolerance = 0.01});
  A.add(1, covariance(points, MAT_H2_SPHERICAL, 0.17));
  ok(MatH2SetTolerance(A, 1e-9));
  ok(assemble(A));
  EXPECT_TRUE(is_right(A, 1e-11));
}

TEST(Sums, of_other_kernels_are_preconditioned)
{
  const Cloud points = cube(700);
  const Values b = Random(1).values(700);
  Twin A = stretched({.points = points}, {0.1, 0.3});
  Twin B({.points = points, .type = MAT_H2_MATERN32, .door = Door::data, .declared = MAT_SPD});
  Values weights;
  for (PetscInt i = 0; i < 700; ++i) weights.emplace_back(1 + points[i][0]);
  A.add(2, B.scale(weights, weights));
  EXPECT_TRUE(mentions(view_of(A), {"exponential", " + ", "point data", "SPD"}));
  Solution solution = Solver(A).solve(b);
  EXPECT_TRUE(cycles_at_most(14, solution));
  EXPECT_LT(relative_distance(A.dense * solution.x, b), 1e-7);

  A.add(0.2, B.scale(weights, Values(700, 1)).transpose());
  EXPECT_FALSE(is_spd(A));
  solution = Solver(A).solve(b);
  EXPECT_TRUE(cycles_at_most(14, solution));
  EXPECT_LT(relative_distance(A.dense * solution.x, b), 1e-6);
}

TEST(Sums, whose_terms_cancel_near_zero)
{
  const Cloud points = cube(300, 3);
  Twin A = covariance(points, MAT_H2_LAPLACE_3D, 1, 0);
  EXPECT_TRUE(is_right(A.add(-1, covariance(points, MAT_H2_YUKAWA, 0.2, 0))));
  Twin B = covariance(points, MAT_H2_GAUSSIAN, 0.3, 0);
  B.add(-1, covariance(points, MAT_H2_GAUSSIAN, 0.3, 0));
  EXPECT_EQ(norm(times(B, Values(300, 1))), 0);
}

TEST(Sums, of_copies_ask_the_kernel_for_nothing)
{
  Twin A({.points = cube(300), .door = Door::block, .declared = MAT_SPD});
  Held<Mat> copy, blank;
  ok(MatDuplicate(A, MAT_COPY_VALUES, copy.out()));
  ok(MatDuplicate(A, MAT_DO_NOT_COPY_VALUES, blank.out()));
  A.systems[0]->entries_asked = 0;
  ok(MatShift(copy, 1));
  ok(MatAXPY(A, 3, copy, SAME_NONZERO_PATTERN));
  ok(MatAXPY(blank, 0.5, A, SAME_NONZERO_PATTERN));
  EXPECT_EQ(A.systems[0]->entries_asked, 0);
  EXPECT_TRUE(is_spd(blank));
  EXPECT_TRUE(equals(blank, A.dense.for_each([](PetscInt i, PetscInt j, Scalar &a) { a = 2.0 * a + (i == j ? 1.5 : 0); })));
}

TEST(Sums, are_dropped_by_a_new_definition)
{
  const Cloud points = cube(200);
  Twin A = stretched({.points = points}, {0.1, 0.3});
  const Dense before = A.dense;
  for (const bool by_zeroing : {true, false}) {
    ok(MatAXPY(A, 1, Twin({.points = points, .door = Door::data}), SAME_NONZERO_PATTERN));
    ok(by_zeroing ? MatZeroEntries(A) : MatH2SetVariance(A, 1));
    ok(assemble(A));
    EXPECT_TRUE(equals(A, before));
  }
}

TEST(Sums, are_definite_beside_a_tail_only_if_they_have_it)
{
  const Cloud points = cube(300);
  const auto with_tail = [](Mat A) { ok(MatH2SetTail(A, 1)); };
  const Twin spline({.points = points, .type = MAT_H2_THIN_PLATE_SPLINE, .length = 1}, with_tail);
  Twin plain = covariance(points, MAT_H2_EXPONENTIAL, 0.1), tailed({.points = points}, with_tail);
  EXPECT_FALSE(is_spd(plain.add(10, spline)));
  EXPECT_FALSE(is_definite(plain.dense));
  EXPECT_TRUE(is_spd(tailed.add(10, spline)));
  EXPECT_TRUE(is_right(tailed));
}

TEST(Sums, that_are_refused_or_fail_leave_the_matrix)
{
  Twin A = covariance(cube(200), MAT_H2_EXPONENTIAL, 0.1);
  for (const Cloud &others : {cube(200, 2, 2), cube(200, 3)})
    EXPECT_TRUE(
        fails(MatAXPY(A, 1, Twin({.points = others}), SAME_NONZERO_PATTERN), PETSC_ERR_SUP, {"same targets", "MatCreateComposite"}));
  const Twin failing({.points = cube(200), .door = Door::block});
  failing.systems[0]->before_block = [] { return mpi_rank() == 0 ? PETSC_ERR_LIB : 0; };
  EXPECT_TRUE(fails(MatAXPY(A, 1, failing, SAME_NONZERO_PATTERN), PETSC_ERR_LIB, {"callback"}));
  EXPECT_TRUE(is_right(A));
  EXPECT_TRUE(is_spd(A));
}

} // namespace
