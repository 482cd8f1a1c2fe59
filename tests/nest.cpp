// PCH2MG on a MATNEST, against the dense matrix of its blocks.
#include "support/twins.hpp"

using namespace support;

namespace {

// Blocks row after row, in PETSc's own layout for a nest.
Held<Mat> nest_of(std::vector<Mat> blocks)
{
  const auto count = static_cast<PetscInt>(std::lround(std::sqrt(blocks.size())));
  Held<Mat> A;
  ok(MatCreateNest(PETSC_COMM_WORLD, count, nullptr, count, nullptr, blocks.data(), A.out()));
  ok(MatNestSetVecType(A, VECSTANDARD));
  return A;
}

// Its place in the nest for each unknown of a group.
std::vector<PetscInt> places_of(Mat nest, int group)
{
  std::array<IS, 2> sets{};
  ok(MatNestGetISs(nest, sets.data(), nullptr));
  IS all = nullptr;
  PetscInt size = 0;
  const PetscInt *indices = nullptr;
  ok(ISAllGather(sets.at(group), &all));
  ok(ISGetSize(all, &size));
  ok(ISGetIndices(all, &indices));
  std::vector<PetscInt> places(indices, indices + size);
  ok(ISRestoreIndices(all, &indices));
  ok(ISDestroy(&all));
  return places;
}

Dense dense_nest(Mat nest, const std::array<Dense, 4> &blocks)
{
  const std::array places = {places_of(nest, 0), places_of(nest, 1)};
  const auto size = static_cast<PetscInt>(places[0].size() + places[1].size());
  Dense whole(size, size);
  for (int place = 0; place < 4; ++place)
    Dense(blocks.at(place)).for_each([&](PetscInt i, PetscInt j, Scalar value) {
      whole(places.at(place / 2)[i], places.at(place % 2)[j]) = value;
    });
  return whole;
}

void expect_solves(const Solver &solver, const Dense &truth, PetscInt most)
{
  const Values b = Random(5).values(truth.rows);
  const Solution solution = solver.solve(b);
  EXPECT_TRUE(cycles_at_most(most, solution));
  EXPECT_LE(relative_distance(truth * solution.x, b), 3 * Solver::rtol);
}

Problem between(const Cloud &targets, const Cloud &sources)
{
  return {.points = targets, .sources = sources, .nugget = 0, .tolerance = PETSC_DECIDE};
}

Problem on(const Cloud &points)
{
  return {.points = points, .tolerance = PETSC_DECIDE};
}

} // namespace

TEST(Nest, two_parts_of_one_covariance_solve_under_cg)
{
  const Cloud first = cube(700), second = cube(500, 2, 2);
  const System A(on(first)), B(between(first, second)), D(on(second));
  Held<Mat> C;
  ok(MatCreateTranspose(B, C.out()));
  const Held<Mat> nest = nest_of({A, B, C, D});
  const Dense truth = dense_nest(nest, {A.dense(), B.dense(), transpose(B.dense()), D.dense()});
  const Solver solver(nest, "-ksp_type cg");
  expect_solves(solver, truth, 13);
  Real logarithm = 0;
  ok(PCH2MGEstimateLogDeterminant(solver.pc(), &logarithm, nullptr));
  EXPECT_NEAR(logarithm, log_determinant(truth), 1);

  ok(MatShift(D, 1)); // which the nest does not notice
  Dense shifted = D.dense();
  for (PetscInt i = 0; i < shifted.rows; ++i) shifted(i, i) += 1;
  expect_solves(solver, dense_nest(nest, {A.dense(), B.dense(), transpose(B.dense()), shifted}), 8);
}

TEST(Nest, two_fields_on_the_same_points_with_callbacks_scalings_and_shifts)
{
  const Cloud points = cube(600);
  Problem skew = on(points);
  skew.formula = [](const Site &x, const Site &y) { return scalar(1 + y.x[0], x.x[1]) * std::exp(-distance(x, y) / 0.2) / 50.0; };
  skew.nugget = 0.5;
  Problem smooth = on(points);
  smooth.type = MAT_H2_MATERN32;
  const System A(on(points)), B(skew), C(skew), D(smooth);
  Values factors(600);
  for (PetscInt j = 0; j < 600; ++j) factors[j] = 1 + points[j][1];
  ok(MatDiagonalScale(C, nullptr, column_vector(C, factors)));
  ok(MatScale(D, -30));
  const Held<Mat> nest = nest_of({A, B, C, D});
  const Dense scaled = C.dense().for_each([&](PetscInt, PetscInt j, Scalar &value) { value *= factors[j]; });
  const Dense negated = D.dense().for_each([](PetscInt, PetscInt, Scalar &value) { value *= -30; });
  const Dense truth = dense_nest(nest, {A.dense(), B.dense(), scaled, negated});
  expect_solves(Solver(nest), truth, 22);

  const std::vector<Values> columns = {Random(1).values(1200), Random(2).values(1200), Random(3).values(1200)};
  const Held<Mat> right_sides = dense_block(row_vector(nest), columns), X = dense_block(row_vector(nest), columns);
  ok(KSPMatSolve(Solver(nest, "-ksp_type h2gmres"), right_sides, X));
  EXPECT_LE(relative_distance(truth * entries_of(X), Dense(1200, columns)), 3 * Solver::rtol);
}

TEST(Nest, takes_sparse_and_missing_blocks)
{
  const Cloud points = cube(600);
  const System A(on(points));
  PetscInt rows = 0;
  ok(MatGetLocalSize(A, &rows, nullptr));
  Held<Mat> unit;
  ok(MatCreateConstantDiagonal(PETSC_COMM_WORLD, rows, rows, 600, 600, 1, unit.out()));
  const Held<Mat> nest = nest_of({A, unit, nullptr, A});
  expect_solves(Solver(nest), dense_nest(nest, {A.dense(), identity(600), Dense(600, 600), A.dense()}), 17);
}

TEST(Nest, names_the_block_that_it_cannot_take)
{
  const System A(on(cube(60))), elsewhere(on(cube(60, 2, 2)));
  const Held<Mat> dense = dense_matrix(60, 60, [](PetscInt i, PetscInt j) { return i == j ? 1 : 0; });
  Held<Mat> sparse;
  ok(MatConvert(dense, MATAIJ, MAT_INITIAL_MATRIX, sparse.out()));
  EXPECT_TRUE(fails(Solver(nest_of({A, dense, nullptr, A})).set_up(), PETSC_ERR_SUP, {"Block (0, 1)", "MatCreateH2FromMat"}));
  EXPECT_TRUE(fails(Solver(nest_of({A, elsewhere, nullptr, A})).set_up(), PETSC_ERR_SUP, {"Block (0, 1)", "other points"}));
  EXPECT_TRUE(fails(Solver(nest_of({A, sparse, sparse, nullptr})).set_up(), PETSC_ERR_SUP, {"column 1", "no points"}));
}
