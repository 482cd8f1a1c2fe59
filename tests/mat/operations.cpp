// Every Mat operation against a dense twin, alone and in sequences.
#include "support/checks.hpp"

#include <petscdraw.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>

using namespace support;

namespace {

constexpr PetscInt twin_size = 240;
constexpr Real close_enough = 2e-8; // the tolerance, with room for uneven scalings and for one vector's luck
const std::string small_leaves = "-mat_h2_leaf_size 16";

Problem kind_of_matrix(const std::string &kind)
{
  Problem problem{
      .points = spiral(twin_size).select(Random(1).permutation(twin_size)), .length = 0.3, .nugget = 1, .options = small_leaves};
  const Formula skewed = [](const Site &a, const Site &b) { return scalar(1 + a.x[0], b.x[1]) * std::exp(-3 * distance(a, b)); };
  const auto phase = [](const Site &a) { return scalar(1 + a.x[0], a.x[1]); };
  problem.layout = Layout::growing;
  if (kind == "nonsymmetric") problem.formula = skewed;
  if (kind == "rectangular")
    problem.formula = skewed, problem.sources = cube(twin_size / 2 + 1), problem.nugget = 0, problem.door = Door::data;
  if (kind == "symmetric") {
    problem.formula = [=](const Site &a, const Site &b) { return phase(a) * phase(b) * std::exp(-3 * distance(a, b)); };
    problem.declared = MAT_SYMMETRIC;
  }
  if (kind == "hermitian") {
    problem.formula = [=](const Site &a, const Site &b) { return phase(a) * PetscConj(phase(b)) * std::exp(-3 * distance(a, b)); };
    problem.declared = MAT_SPD;
  }
  if (kind == "single_layer") // definite only with its diagonal
    problem.type = MAT_H2_LAPLACE_3D, problem.points = sphere(twin_size), problem.nugget = 3, problem.declared = MAT_SPD;
  return problem;
}

// A MATH2 and the dense matrix that it should equal. Each member changes both.
class Twins {
public:
  explicit Twins(const std::string &kind) : system(kind_of_matrix(kind)), dense(system.dense()) {}

  operator Mat() const { return copy_ ? static_cast<Mat>(copy_) : system; }
  bool square() const { return dense.rows == dense.cols; }

  void shift(Scalar c)
  {
    ok(MatShift(*this, c));
    dense.for_each([&](PetscInt i, PetscInt j, Scalar &a) { a += i == j ? c : 0; });
  }

  void scale(Scalar c)
  {
    ok(MatScale(*this, c));
    dense.for_each([&](PetscInt, PetscInt, Scalar &a) { a *= c; });
  }

  void scale(const Values &l, const Values &r)
  {
    ok(MatDiagonalScale(*this, l.empty() ? Held<Vec>() : row_vector(*this, l), r.empty() ? Held<Vec>() : column_vector(*this, r)));
    dense.for_each([&](PetscInt i, PetscInt j, Scalar &a) { a *= (l.empty() ? 1 : l[i]) * (r.empty() ? 1 : r[j]); });
  }

  void set_diagonal(const Values &d, InsertMode mode)
  {
    ok(MatDiagonalSet(*this, row_vector(*this, d), mode));
    for (PetscInt i = 0; i < dense.rows; ++i) dense(i, i) = d[i] + (mode == ADD_VALUES ? dense(i, i) : 0);
  }

  // Adds alpha times a sparse matrix that couples close points, and a few distant ones.
  void add_sparse(Scalar alpha, bool symmetric)
  {
    Held<Mat> S;
    PetscInt m = 0, k = 0, first = 0, end = 0;
    ok(MatGetLocalSize(*this, &m, &k));
    ok(MatGetOwnershipRange(*this, &first, &end));
    ok(MatCreateAIJ(PETSC_COMM_WORLD, m, k, dense.rows, dense.cols, k, nullptr, dense.cols - k, nullptr, S.out()));
    dense.for_each([&](PetscInt i, PetscInt j, Scalar &a) {
      const bool near = square() && distance({system.problem.points[i], 2, i}, {system.problem.points[j], 2, j}) < 0.04;
      if (!near && (i + j) % 211 != 0) return;
      const Scalar value = symmetric || i < j ? 0.02 : scalar(-0.01, 0.01);
      a += alpha * value;
      if (i >= first && i < end) ok(MatSetValue(S, i, j, value, INSERT_VALUES));
    });
    ok(assemble(S));
    ok(MatAXPY(*this, alpha, S, DIFFERENT_NONZERO_PATTERN));
  }

  // Goes on with a new matrix. The old one is spoiled, which must not show.
  void replace(const std::function<PetscErrorCode(Mat, Mat *)> &make)
  {
    Held<Mat> next;
    ok(make(*this, next.out()));
    ok(MatScale(*this, 7));
    copy_ = std::move(next);
  }

  bool skips_transposing_in_place() const
  {
    PetscBool known = PETSC_FALSE, symmetric = PETSC_FALSE;
    ok(MatIsSymmetricKnown(*this, &known, &symmetric));
    return known && symmetric;
  }

  void transpose(MatReuse reuse)
  {
    Mat A = *this;
    if (reuse != MAT_INPLACE_MATRIX || !skips_transposing_in_place()) is_transposed_ = !is_transposed_;
    if (reuse == MAT_INPLACE_MATRIX) ok(MatTranspose(A, reuse, &A));
    else replace([](Mat from, Mat *to) { return MatTranspose(from, MAT_INITIAL_MATRIX, to); });
    dense = support::transpose(dense);
  }

  void save_and_load()
  {
    const std::string path = "twin_" + std::to_string(getpid()) + ".h2"; // only the first process opens it
    replace([&](Mat from, Mat *to) {
      Held<PetscViewer> viewer;
      PetscInt m = 0, k = 0;
      ok(MatH2Save(from, path.c_str()));
      ok(MatGetLocalSize(from, &m, &k));
      ok(MatCreate(PETSC_COMM_WORLD, to));
      ok(MatSetSizes(*to, m, k, PETSC_DETERMINE, PETSC_DETERMINE));
      ok(MatSetType(*to, MATH2));
      ok(PetscViewerBinaryOpen(PETSC_COMM_WORLD, path.c_str(), FILE_MODE_READ, viewer.out()));
      return MatLoad(*to, viewer);
    });
    std::filesystem::remove(path);
    has_exact_entries = has_exact_entries && !system.problem.formula;
  }

  // An assembly keeps what was applied, unless that ended with MatZeroEntries().
  void assemble_again()
  {
    ok(assemble(*this));
    if (is_zeroed && !is_transposed_) dense = system.dense();
  }

  // A transpose has no definition of its own.
  void set_nugget(Scalar c)
  {
    const int code = MatH2SetNugget(*this, c, nullptr);
    EXPECT_TRUE(is_transposed_ ? fails(code, PETSC_ERR_ARG_WRONGSTATE, {"transposed"}) : testing::AssertionResult(code == 0));
    if (code != 0) return;
    ok(assemble(*this));
    system.problem.nugget = c;
    dense = system.dense();
  }

  System system;
  Dense dense;
  bool is_zeroed = false, has_exact_entries = true;

private:
  bool is_transposed_ = false;
  Held<Mat> copy_;
};

void expect_true_flags(Mat A, const Dense &dense)
{
  const auto claimed = [&](auto ask) {
    PetscBool known = PETSC_FALSE, flag = PETSC_FALSE;
    ok(ask(A, &known, &flag));
    return known && flag;
  };
  EXPECT_TRUE(!claimed(MatIsSymmetricKnown) || relative_distance(transpose(dense), dense) < 1e-14);
  EXPECT_TRUE(!claimed(MatIsHermitianKnown) || relative_distance(adjoint(dense), dense) < 1e-14);
  EXPECT_TRUE(!is_spd(A) || (claimed(MatIsHermitianKnown) && is_definite(dense)));
}

void expect_same_products(Mat A, const Dense &dense)
{
  Random random(2);
  using Product = PetscErrorCode (*)(Mat, Vec, Vec);
  using Update = PetscErrorCode (*)(Mat, Vec, Vec, Vec);
  const auto expect_product = [&](Product product, Update update, const Dense &op, auto make_in, auto make_out) {
    const Values x = random.values(op.cols), y = random.values(op.rows), expected = op * x;
    const Held<Vec> in = make_in(A, x), out = make_out(A, y), added = make_out(A, y);
    ok(product(A, in, out));
    EXPECT_LE(relative_distance(gather(out), expected), close_enough);
    for (Vec sum : {static_cast<Vec>(out), static_cast<Vec>(added)}) {
      ok(update(A, in, added, sum));
      EXPECT_LE(relative_distance(gather(sum), combine(1, expected, 1, y)), close_enough);
    }
  };
  expect_product(MatMult, MatMultAdd, dense, column_vector, row_vector);
  expect_product(MatMultTranspose, MatMultTransposeAdd, transpose(dense), row_vector, column_vector);
  expect_product(MatMultHermitianTranspose, MatMultHermitianTransposeAdd, adjoint(dense), row_vector, column_vector);
}

void expect_same_entries(Mat A, const Dense &dense)
{
  constexpr Real exact = 1e-13;
  Held<Mat> converted;
  ok(MatConvert(A, MATDENSE, MAT_INITIAL_MATRIX, converted.out()));
  EXPECT_LE(relative_distance(entries_of(converted), dense), exact);
  if (dense.rows == dense.cols) {
    const Held<Vec> diagonal = row_vector(A);
    ok(MatGetDiagonal(A, diagonal));
    EXPECT_LE(relative_distance(gather(diagonal), dense.diagonal()), exact);
  }
  const Held<Vec> column = row_vector(A);
  ok(MatGetColumnVector(A, column, 5));
  EXPECT_LE(relative_distance(gather(column), dense.column(5)), exact);

  PetscInt first = 0, first_col = 0;
  ok(MatGetOwnershipRange(A, &first, nullptr));
  ok(MatGetOwnershipRangeColumn(A, &first_col, nullptr));
  const std::vector<PetscInt> rows{first + 3, -1, first}, cols{first_col, first_col + 3};
  Values found(6), expected(6);
  for (const int k : {0, 1, 4, 5}) expected[k] = dense(rows[k / 2], cols[k % 2]);
  ok(MatGetValues(A, 3, rows.data(), 2, cols.data(), found.data()));
  EXPECT_LE(norm(combine(1, found, -1, expected)), exact * norm(dense.values));

  PetscInt count = 0;
  const Scalar *values = nullptr;
  if (const int code = MatGetRow(A, first + 1, &count, nullptr, &values); code != 0) {
    EXPECT_TRUE(process_count() > 1 && fails(code, PETSC_ERR_SUP, {"another process", "MatConvert"}));
    return;
  }
  EXPECT_LE(relative_distance(Values(values, values + count), transpose(dense).column(first + 1)), exact);
  ok(MatRestoreRow(A, first + 1, &count, nullptr, &values));
}

void expect_same(const Twins &A)
{
  expect_true_flags(A, A.dense);
  expect_same_products(A, A.dense);
  if (A.has_exact_entries) expect_same_entries(A, A.dense);
}

Values factors(Random &random, PetscInt size)
{
  Values d(size);
  for (Scalar &value : d) value = (random.below(2) == 0 ? 1.0 : -1.0) * scalar(random.uniform(0.7, 1.4), 0.3);
  return d;
}

const char *change_at_random(Twins &A, Random &random)
{
  const Values l = factors(random, A.dense.rows), r = factors(random, A.dense.cols);
  const Scalar c = random.pick({Scalar(2), Scalar(0.5), Scalar(-0.9), scalar(0.5, 1)});
  switch (random.below(A.square() ? 11 : 7)) {
  case 0: return A.scale(c), "MatScale";
  case 1: return A.scale(l, r), "MatDiagonalScale";
  case 2: return random.below(2) == 0 ? A.scale(l, {}) : A.scale({}, r), "MatDiagonalScale on one side";
  case 3: return A.add_sparse(c, random.below(2) == 0), "MatAXPY";
  case 4: return A.transpose(MAT_INITIAL_MATRIX), "MatTranspose";
  case 5: return A.transpose(MAT_INPLACE_MATRIX), "MatTranspose in place";
  case 6: return A.replace([](Mat from, Mat *to) { return MatDuplicate(from, MAT_COPY_VALUES, to); }), "MatDuplicate";
  case 7: return A.shift(c), "MatShift";
  case 8: return A.scale(l, random.below(2) == 0 ? l : adjoint(Dense(A.dense.rows, {l})).values), "a congruence";
  case 9: return A.set_diagonal(combine(0.1, l, 0, l), ADD_VALUES), "MatDiagonalSet, adding";
  default: return A.set_diagonal(combine(1.5, A.dense.diagonal(), 0, l), INSERT_VALUES), "MatDiagonalSet";
  }
}

void make_refused_calls(const Twins &A)
{
  Values spoiled(A.dense.rows, 1);
  spoiled.back() = NAN;
  PetscInt first = 0;
  ok(MatGetOwnershipRange(A, &first, nullptr));
  for (const int code : {MatScale(A, NAN), MatShift(A, INFINITY), MatDiagonalScale(A, row_vector(A, spoiled), nullptr),
                         MatSetValue(A, first, 0, 1, ADD_VALUES), MatH2SetTolerance(A, 2), MatH2SetVariance(A, NAN)})
    EXPECT_NE(code, 0);
}

void query(const Twins &A)
{
  PetscBool symmetric = PETSC_FALSE, hermitian = PETSC_FALSE;
  ok(MatIsSymmetric(A, 0, &symmetric));
  ok(MatIsHermitian(A, 0, &hermitian));
  EXPECT_TRUE(!symmetric || relative_distance(transpose(A.dense), A.dense) < close_enough);
  EXPECT_TRUE(!hermitian || relative_distance(adjoint(A.dense), A.dense) < close_enough);
}

PetscErrorCode copy_into_a_blank(Mat from, Mat *to)
{
  ok(MatDuplicate(from, MAT_DO_NOT_COPY_VALUES, to));
  return MatCopy(from, *to, SAME_NONZERO_PATTERN);
}

// A change, or a step of the matrix's life.
std::string act_at_random(Twins &A, Random &random)
{
  const auto kind = random.below(20);
  std::string name;
  if (kind < 2) return make_refused_calls(A), "refused calls";
  if (kind == 2) return query(A), "queries";
  if (kind == 3) return A.replace(copy_into_a_blank), "MatCopy";
  if (kind == 4 || kind == 5) {
    ok(MatZeroEntries(A));
    A.dense = Dense(A.dense.rows, A.dense.cols);
    A.is_zeroed = true;
    return "MatZeroEntries";
  }
  if (kind < 9) A.assemble_again(), name = "assembly";
  else if (kind == 9) A.save_and_load(), name = "saving and loading";
  else if (kind == 10) {
    A.replace([](Mat from, Mat *to) { return MatDuplicate(from, MAT_DO_NOT_COPY_VALUES, to); });
    A.dense = Dense(A.dense.rows, A.dense.cols);
    name = "a blank duplicate";
  } else if (kind == 11 && A.square() && !A.is_zeroed) A.set_nugget(A.system.problem.nugget + 1.0), name = "a new nugget";
  else name = change_at_random(A, random);
  A.is_zeroed = A.is_zeroed && (name == "MatDuplicate" || (name == "MatTranspose in place" && A.skips_transposing_in_place()));
  return name;
}

class Operations : public testing::TestWithParam<std::string> {};

TEST_P(Operations, in_random_sequences)
{
  for (int seed = 0; seed < integer_option("-sequences", 40) && !HasFailure(); ++seed) {
    Random random(seed);
    Twins A(GetParam());
    std::string history = "Seed " + std::to_string(seed);
    for (int step = 0; step < 8 && !HasFailure(); ++step) {
      SCOPED_TRACE(history += std::string(", ") + act_at_random(A, random));
      expect_true_flags(A, A.dense);
      if (step % 4 == 3) expect_same(A);
    }
  }
}

TEST_P(Operations, with_dense_matrices)
{
  Twins A(GetParam());
  Random random(3);
  A.scale(factors(random, A.dense.rows), {});
  A.add_sparse(1, false);
  for (const PetscInt width : {1, 5, 61})
    for (const bool transposed : {false, true}) {
      const Dense op = transposed ? transpose(A.dense) : A.dense;
      std::vector<Values> columns(width);
      for (Values &column : columns) column = random.values(op.cols);
      const Held<Mat> X = dense_block(transposed ? row_vector(A) : column_vector(A), columns);
      Held<Mat> Y;
      for (const MatReuse reuse : {MAT_INITIAL_MATRIX, MAT_REUSE_MATRIX}) {
        ok((transposed ? MatTransposeMatMult : MatMatMult)(A, X, reuse, PETSC_DEFAULT, Y.out()));
        EXPECT_LE(relative_distance(entries_of(Y), op * entries_of(X)), close_enough);
        ok(MatScale(X, 2));
      }
    }
}

TEST_P(Operations, norms_copies_and_conversions)
{
  Twins A(GetParam());
  A.scale(scalar(2, 1));
  Held<Mat> dense, sparse, copy, flipped;
  ok(MatConvert(A, MATDENSE, MAT_INITIAL_MATRIX, dense.out()));
  for (const NormType type : {NORM_1, NORM_FROBENIUS, NORM_INFINITY}) {
    Real found = 0, expected = 0;
    ok(MatNorm(A, type, &found));
    ok(MatNorm(dense, type, &expected));
    EXPECT_NEAR(found / expected, 1, 1e-13);
  }
  ok(MatConvert(A, MATAIJ, MAT_INITIAL_MATRIX, sparse.out()));
  expect_same_products(sparse, A.dense);

  ok(MatDuplicate(A, MAT_DO_NOT_COPY_VALUES, copy.out()));
  EXPECT_EQ(norm(times(copy, Values(A.dense.cols, 1))), 0);
  ok(MatTranspose(A, MAT_INITIAL_MATRIX, flipped.out()));
  A.scale(3);
  ok(MatTranspose(A, MAT_REUSE_MATRIX, flipped.out()));
  expect_same_products(flipped, transpose(A.dense));
  ok(MatConvert(A, MATDENSE, MAT_REUSE_MATRIX, dense.out()));
  EXPECT_LE(relative_distance(entries_of(dense), A.dense), 1e-13);
  ok(MatCopy(A, copy, SAME_NONZERO_PATTERN));
  expect_same_products(copy, A.dense);
  ok(MatConvert(copy, MATDENSE, MAT_INPLACE_MATRIX, copy.out()));
  EXPECT_LE(relative_distance(entries_of(copy), A.dense), 1e-13);

  Held<Mat> conjugated;
  const int code = MatHermitianTranspose(A, MAT_INITIAL_MATRIX, conjugated.out());
  if (is_complex && A.system.problem.declared != MAT_SPD && A.system.problem.formula) {
    EXPECT_TRUE(fails(code, PETSC_ERR_SUP, {"MatCreateHermitianTranspose"}));
    return;
  }
  ok(code);
  expect_same_products(conjugated, adjoint(A.dense));
  expect_same_entries(conjugated, adjoint(A.dense));
}

TEST_P(Operations, symmetry_is_found_where_it_is)
{
  Twins A(GetParam());
  for (int step = 0; step < 2; ++step) {
    PetscBool symmetric = PETSC_FALSE, hermitian = PETSC_FALSE;
    ok(MatIsSymmetric(A, 1e-7, &symmetric));
    ok(MatIsHermitian(A, 1e-7, &hermitian));
    EXPECT_EQ(symmetric == PETSC_TRUE, relative_distance(transpose(A.dense), A.dense) < 1e-7);
    EXPECT_EQ(hermitian == PETSC_TRUE, relative_distance(adjoint(A.dense), A.dense) < 1e-7);
    A.add_sparse(1, false);
  }
}

INSTANTIATE_TEST_SUITE_P(On, Operations,
                         testing::Values("covariance", "single_layer", "symmetric", "hermitian", "nonsymmetric", "rectangular"),
                         [](const auto &kind) { return kind.param; });

TEST(Flags, definiteness_lasts_while_it_is_certain)
{
  for (const char *kind : {"covariance", "single_layer", "hermitian"}) {
    SCOPED_TRACE(kind);
    Twins A(kind);
    const Values d = A.dense.diagonal();
    A.shift(0.3), A.scale(d, d), A.scale(0.01), A.transpose(MAT_INITIAL_MATRIX), A.shift(5), A.shift(-5);
    ok(assemble(A));
    EXPECT_TRUE(is_spd(A));
    Twins B(kind);
    for (int step = 0; step < 12; ++step) B.shift(-0.1 * B.system.problem.nugget), expect_true_flags(B, B.dense);
  }
}

TEST(Flags, a_declaration_after_assembly_outlasts_a_new_nugget)
{
  System system({.points = cube(twin_size), .door = Door::block});
  ok(MatSetOption(system, MAT_SPD, PETSC_TRUE));
  ok(MatH2SetNugget(system, system.problem.nugget = 0.1, nullptr));
  ok(system.assemble());
  EXPECT_TRUE(is_spd(system));
  expect_right(system);

  ok(MatSetOption(system, MAT_SYMMETRIC, PETSC_FALSE));
  ok(MatSetOption(system, MAT_HERMITIAN, PETSC_FALSE));
  system.problem.formula = kind_of_matrix("nonsymmetric").formula;
  ok(system.assemble());
  EXPECT_FALSE(is_spd(system));
  expect_right(system);
}

TEST(Changes, a_shift_recompresses_only_for_accuracy)
{
  const System system(
      {.points = cube(1000), .type = MAT_H2_GAUSSIAN, .door = Door::block, .declared = MAT_SPD, .nugget = 1, .tolerance = 1e-3});
  const auto asked = [&] { return sum_over(PETSC_COMM_WORLD, static_cast<Real>(std::exchange(system.entries_asked, 0))); };
  asked();
  ok(MatShift(system, 3));
  ok(MatShift(system, -3));
  ok(MatScale(system, 2));
  EXPECT_EQ(asked(), 0);
  ok(MatShift(system, -2 + 1e-6));
  ok(MatSetOption(system, MAT_SPD, PETSC_TRUE));
  EXPECT_GT(asked(), 0);
  EXPECT_TRUE(is_definite(dense_of(system)));
}

TEST(Changes, a_nugget_for_each_row)
{
  const System system({.points = cube(twin_size), .variance = 3, .nugget = 0.5, .options = small_leaves}, false);
  Random random(1);
  const Values d = factors(random, twin_size);
  ok(MatH2SetNugget(system, 0.5, row_vector(system, d)));
  ok(system.assemble());
  const Dense dense = system.dense().for_each([&](PetscInt i, PetscInt j, Scalar &a) { a += i == j ? d[i] : 0; });
  expect_true_flags(system, dense);
  expect_same_products(system, dense);
}

TEST(Changes, options_replace_the_programs_kernel)
{
  System system({.points = cube(twin_size),
                 .door = Door::block,
                 .options = "-mat_h2_kernel matern52 -mat_h2_length 0.4 -mat_h2_variance 2 -mat_h2_nugget 0.25"});
  system.problem = {.points = cube(twin_size), .type = MAT_H2_MATERN52, .length = 0.4, .variance = 2, .nugget = 0.25};
  expect_right(system);
  EXPECT_TRUE(is_spd(system));
}

TEST(Changes, an_owned_context_ends_with_the_last_copy)
{
  static int destroyed;
  destroyed = 0;
  Held<Mat> copy;
  {
    const System system({.points = cube(twin_size), .door = Door::block});
    ok(MatH2SetContextDestroy(system, [](void *) { return ++destroyed, PetscErrorCode{}; }));
    ok(MatDuplicate(system, MAT_COPY_VALUES, copy.out()));
  }
  EXPECT_EQ(destroyed, 0);
  copy = {};
  EXPECT_EQ(destroyed, 1);
}

// A few elements are wide, and their entries with every point that they cover are irregular.
TEST(Geometry, radii_keep_large_elements_near)
{
  constexpr PetscInt size = 1500;
  const auto radius = [](PetscInt i) { return i % 700 == 1 ? 0.3 : 0.0; };
  const Formula covered = [&](const Site &a, const Site &b) {
    const Real r = distance(a, b);
    return std::exp(-r / 0.1) + (r < radius(b.index) && a.index % 50 == 0 ? 0.01 : 0);
  };
  const System system({.points = cube(size), .formula = covered, .nugget = 0.1, .options = small_leaves}, false);
  PetscInt first = 0, end = 0;
  ok(MatGetOwnershipRange(system, &first, &end));
  std::vector<Real> radii;
  for (PetscInt i = first; i < end; ++i) radii.push_back(radius(i));
  ok(MatH2SetRadii(system, std::vector<Real>(radii.size()).data(), radii.data()));
  ok(system.assemble());
  expect_right(system);
}

TEST(Views, text_tells_the_structure_and_the_memory)
{
  const System system({.points = cube(1000), .options = "-mat_h2_storage stored"});
  EXPECT_TRUE(mentions(view_of(system), {"h2", "exponential", "SPD", "tolerance", "measured error", "stored", "level 0", "rank",
                                         std::to_string(std::lround(bytes_of(system))) + " bytes"}));
  const Solver solver(system);
  ok(solver.set_up());
  EXPECT_TRUE(mentions(view_of(solver), {"h2mg", "complement", "level 0: 1000 unknowns", "rank", "memory", "Cholesky"}));
}

TEST(Views, the_picture_has_near_blocks_on_the_diagonal_and_far_ones_off_it)
{
  constexpr int side = 200;
  const System system({.points = grid(1024, 1), .type = MAT_H2_LAPLACE_2D, .door = Door::block, .options = "-mat_h2_leaf_size 64"});
  const std::string name = "blocks_" + std::to_string(process_count()), file = name + ".ppm";
  {
    Held<PetscViewer> viewer;
    PetscDraw draw = nullptr;
    ok(PetscViewerDrawOpen(PETSC_COMM_WORLD, nullptr, name.c_str(), 0, 0, side, side, viewer.out()));
    ok(PetscViewerDrawSetDrawType(viewer, PETSC_DRAW_IMAGE));
    ok(PetscViewerDrawGetDraw(viewer, 0, &draw));
    ok(PetscDrawSetSave(draw, file.c_str()));
    ok(PetscDrawSetSaveFinalImage(draw, file.c_str()));
    ok(MatView(system, viewer));
  }
  if (mpi_rank() != 0) return;
  const std::string stem = std::filesystem::exists(file) ? name : name + "."; // as PETSc 3.26 splits the name
  std::ifstream in(stem + ".ppm", std::ios::binary);
  const std::string image(std::istreambuf_iterator<char>(in), {});
  ASSERT_GT(image.size(), 3 * side * side);
  const auto pixel = [&](int row, int col) { return image.substr(image.size() - 3 * (side * (side - row) - col), 3); };
  const std::string red("\xff\0\0", 3), green("\0\xff\0", 3);
  for (const int k : {5, 105, 193}) EXPECT_EQ(pixel(k, k), red);
  EXPECT_EQ(pixel(5, 190), green);
  EXPECT_EQ(pixel(190, 5), green);
  std::filesystem::remove(stem + ".ppm"), std::filesystem::remove_all(stem);
}

} // namespace
