// MATH2 and PCH2MG inside other solvers and behind other interfaces, against dense matrices filled by a plain kernel.
#include <gtest/gtest.h>
#include <petsch2_h2opus.h>
#include <petsch2_htool.h>
#ifdef PETSCH2_HAVE_SLEPC
  #include <slepceps.h>
#endif

#include <cmath>
#include <random>
#include <vector>

#define OK(call) ASSERT_EQ(call, 0)

namespace {

constexpr PetscInt count = 900, dim = 2;
constexpr PetscReal length = 0.3, nugget = 0.01;

PetscScalar covariance(PetscInt, PetscReal x[], PetscReal y[], void *)
{
  const PetscReal distance = std::hypot(x[0] - y[0], x[1] - y[1]);
  return std::exp(-distance / length) + (distance == 0 ? nugget : 0);
}

PetscErrorCode covariance_block(PetscInt, PetscInt m, PetscInt n, const PetscInt rows[], const PetscInt cols[], PetscScalar block[],
                                void *ctx)
{
  auto *points = static_cast<PetscReal *>(ctx);
  for (PetscInt j = 0; j < n; ++j)
    for (PetscInt i = 0; i < m; ++i) block[i + j * m] = covariance(dim, points + dim * rows[i], points + dim * cols[j], nullptr);
  return PetscErrorCode{};
}

void assemble(Mat A)
{
  OK(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  OK(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
}

void expect_residual_below(PetscReal bound, Mat A, Vec x, Vec b)
{
  Vec r = nullptr;
  PetscReal residual = 0, scale = 0;
  OK(VecDuplicate(b, &r));
  OK(MatResidual(A, b, x, r));
  OK(VecNorm(r, NORM_2, &residual));
  OK(VecNorm(b, NORM_2, &scale));
  EXPECT_LT(residual, bound * scale);
  OK(VecDestroy(&r));
}

// One covariance matrix, both compressed and dense.
class Covariance : public testing::Test {
protected:
  void SetUp() override
  {
    std::mt19937 random(5);
    for (auto &coordinate : points) coordinate = std::uniform_real_distribution<PetscReal>()(random);
    OK(MatCreateDense(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, count, count, nullptr, &dense));
    OK(MatGetOwnershipRange(dense, &begin, &end));
    for (PetscInt i = begin; i < end; ++i)
      for (PetscInt j = 0; j < count; ++j) OK(MatSetValue(dense, i, j, covariance(dim, point(i), point(j), nullptr), INSERT_VALUES));
    assemble(dense);
    OK(MatCreateH2(PETSC_COMM_WORLD, own(), own(), count, count, dim, point(begin), point(begin), MAT_H2_EXPONENTIAL, length, &K));
    OK(MatH2SetNugget(K, nugget, nullptr));
    assemble(K);
  }

  void TearDown() override
  {
    OK(MatDestroy(&K));
    OK(MatDestroy(&dense));
    for (const char *name : options_) OK(PetscOptionsClearValue(nullptr, name));
  }

  PetscReal *point(PetscInt i) { return points.data() + dim * i; }
  PetscInt own() const { return end - begin; }

  void set_option(const char *name, const char *value)
  {
    options_.push_back(name);
    OK(PetscOptionsSetValue(nullptr, name, value));
  }

  // Assembles A, compares its product with the dense one, and destroys it.
  void expect_equals_dense(Mat A, PetscReal bound)
  {
    Vec x = nullptr, y = nullptr;
    assemble(A);
    OK(MatCreateVecs(A, &x, &y));
    OK(VecSetRandom(x, nullptr));
    OK(MatMult(A, x, y));
    expect_residual_below(bound, dense, x, y);
    OK(VecDestroy(&x));
    OK(VecDestroy(&y));
    OK(MatDestroy(&A));
  }

  std::vector<PetscReal> points = std::vector<PetscReal>(dim * count);
  PetscInt begin = 0, end = 0;
  Mat K = nullptr, dense = nullptr;

private:
  std::vector<const char *> options_;
};

// Universal kriging: [K P; P^T 0] with P = [1 x y].
class SaddlePoint : public Covariance {
protected:
  void SetUp() override
  {
    Covariance::SetUp();
    Mat P = nullptr, Pt = nullptr;
    OK(MatCreateAIJ(PETSC_COMM_WORLD, own(), PETSC_DECIDE, count, dim + 1, dim + 1, nullptr, dim + 1, nullptr, &P));
    for (PetscInt i = begin; i < end; ++i)
      for (PetscInt j = 0; j <= dim; ++j) OK(MatSetValue(P, i, j, j == dim ? 1 : point(i)[j], INSERT_VALUES));
    assemble(P);
    OK(MatTranspose(P, MAT_INITIAL_MATRIX, &Pt));
    Mat blocks[] = {K, P, Pt, nullptr};
    OK(MatCreateNest(PETSC_COMM_WORLD, 2, nullptr, 2, nullptr, blocks, &nest));
    blocks[0] = dense;
    OK(MatCreateNest(PETSC_COMM_WORLD, 2, nullptr, 2, nullptr, blocks, &dense_nest));
    OK(MatDestroy(&P));
    OK(MatDestroy(&Pt));
    OK(MatCreateVecs(nest, &x, &b));
  }

  void TearDown() override
  {
    OK(VecDestroy(&x));
    OK(VecDestroy(&b));
    OK(MatDestroy(&nest));
    OK(MatDestroy(&dense_nest));
    Covariance::TearDown();
  }

  Mat nest = nullptr, dense_nest = nullptr;
  Vec x = nullptr, b = nullptr;
};

TEST_F(SaddlePoint, nest_multiplies_as_the_dense_one)
{
  OK(VecSetRandom(x, nullptr));
  OK(MatMult(nest, x, b));
  expect_residual_below(1e-9, dense_nest, x, b);
  OK(MatMultTranspose(nest, x, b));
  expect_residual_below(1e-9, dense_nest, x, b);
}

TEST_F(SaddlePoint, fieldsplit_solves_with_h2mg_on_its_block)
{
  set_option("-ksp_type", "fgmres");
  set_option("-ksp_rtol", "1e-9");
  set_option("-ksp_max_it", "5");
  set_option("-pc_type", "fieldsplit");
  set_option("-pc_fieldsplit_type", "schur");
  set_option("-pc_fieldsplit_schur_precondition", "self");
  set_option("-fieldsplit_0_ksp_type", "cg");
  set_option("-fieldsplit_0_ksp_rtol", "1e-10");
  set_option("-fieldsplit_0_ksp_max_it", "12"); // far too few without the preconditioner
  set_option("-fieldsplit_0_pc_type", "h2mg");
  set_option("-fieldsplit_1_pc_type", "none");

  KSP ksp = nullptr;
  OK(VecSetRandom(b, nullptr));
  OK(KSPCreate(PETSC_COMM_WORLD, &ksp));
  OK(KSPSetOperators(ksp, nest, nest));
  OK(KSPSetFromOptions(ksp));
  OK(KSPSolve(ksp, b, x));
  expect_residual_below(1e-5, dense_nest, x, b);
  OK(KSPDestroy(&ksp));
}

#ifdef PETSCH2_HAVE_SLEPC
class Slepc : public Covariance {
protected:
  static void SetUpTestSuite() { OK(SlepcInitializeNoArguments()); }
  static void TearDownTestSuite() { OK(SlepcFinalize()); }
};

// Finds eigenpairs of K under the current options, and checks each with the dense matrix.
void expect_eigenpairs(Mat K, Mat dense, PetscReal lowest, PetscReal highest)
{
  constexpr PetscInt wanted = 3;
  EPS eps = nullptr;
  Vec x = nullptr, scaled = nullptr;
  PetscInt converged = 0;
  OK(EPSCreate(PETSC_COMM_WORLD, &eps));
  OK(EPSSetOperators(eps, K, nullptr));
  OK(EPSSetProblemType(eps, EPS_HEP));
  OK(EPSSetDimensions(eps, wanted, PETSC_DEFAULT, PETSC_DEFAULT));
  OK(EPSSetFromOptions(eps));
  OK(EPSSolve(eps));
  OK(EPSGetConverged(eps, &converged));
  ASSERT_GE(converged, wanted);
  OK(MatCreateVecs(K, &x, &scaled));
  for (PetscInt i = 0; i < wanted; ++i) {
    PetscScalar value = 0;
    OK(EPSGetEigenpair(eps, i, &value, nullptr, x, nullptr));
    EXPECT_GT(PetscRealPart(value), lowest);
    EXPECT_LT(PetscRealPart(value), highest);
    OK(VecAXPBY(scaled, value, 0, x));
    expect_residual_below(1e-4, dense, x, scaled);
  }
  OK(VecDestroy(&x));
  OK(VecDestroy(&scaled));
  OK(EPSDestroy(&eps));
}

TEST_F(Slepc, finds_the_largest_eigenpairs)
{
  expect_eigenpairs(K, dense, 10, count);
}

TEST_F(Slepc, finds_the_smallest_eigenpairs_with_h2mg)
{
  set_option("-eps_target", "0");
  set_option("-st_type", "sinvert");
  set_option("-st_ksp_type", "cg");
  set_option("-st_ksp_rtol", "1e-10");
  set_option("-st_ksp_max_it", "25");
  set_option("-st_pc_type", "h2mg");
  expect_eigenpairs(K, dense, nugget, 2 * nugget);
}
#else
TEST(Slepc, is_present)
{
  GTEST_SKIP() << "There is no SLEPc for this PETSc; set SLEPC_DIR";
}
#endif

void expect_settings(Mat A, PetscReal tolerance, PetscReal eta, PetscInt leaf_size)
{
  PetscReal real = 0;
  PetscInt size = 0;
  OK(MatSetFromOptions(A));
  OK(MatH2GetTolerance(A, &real));
  EXPECT_DOUBLE_EQ(real, tolerance);
  OK(MatH2GetEta(A, &real));
  EXPECT_DOUBLE_EQ(real, eta);
  OK(MatH2GetLeafSize(A, &size));
  EXPECT_EQ(size, leaf_size);
}

TEST_F(Covariance, htool_options_carry_over)
{
  Mat A = nullptr;
  set_option("-mat_htool_epsilon", "1e-7");
  set_option("-mat_htool_eta", "10");
  set_option("-mat_htool_min_cluster_size", "10");
  OK(MatCreateHtoolFromKernel(PETSC_COMM_WORLD, own(), own(), count, count, dim, point(begin), point(begin), covariance_block, point(0),
                              &A));
  expect_settings(A, 1e-7, 10, 20);
  expect_equals_dense(A, 1e-7);
}

TEST_F(Covariance, htool_overlap_adds_neighbouring_indices)
{
  Mat A = nullptr;
  IS set = nullptr;
  const PetscInt seeds[] = {count - 1, 7, 0, 9}, *grown = nullptr;
  PetscInt size = 0;
  OK(MatCreateHtoolFromKernel(PETSC_COMM_WORLD, own(), own(), count, count, dim, point(begin), point(begin), covariance_block, point(0),
                              &A));
  assemble(A);
  OK(ISCreateGeneral(PETSC_COMM_SELF, 4, seeds, PETSC_COPY_VALUES, &set));
  OK(MatIncreaseOverlap(A, 1, &set, 1));
  OK(ISGetLocalSize(set, &size));
  OK(ISGetIndices(set, &grown));
  EXPECT_EQ(std::vector(grown, grown + size), (std::vector<PetscInt>{0, 1, 6, 7, 8, 9, 10, count - 2, count - 1}));
  OK(ISRestoreIndices(set, &grown));
  OK(ISDestroy(&set));
  OK(MatDestroy(&A));
}

TEST_F(Covariance, h2opus_kernel_takes_distributed_or_replicated_points)
{
  set_option("-mat_h2opus_rtol", "1e-7");
  set_option("-mat_h2opus_leafsize", "24");
  for (const PetscBool distributed : {PETSC_TRUE, PETSC_FALSE}) {
    Mat A = nullptr;
    OK(MatCreateH2OpusFromKernel(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, count, count, dim, point(distributed ? begin : 0),
                                 distributed, covariance, nullptr, 0.5, 32, PETSC_DECIDE, &A));
    expect_settings(A, 1e-7, 1, 24);
    expect_equals_dense(A, 1e-7);
  }
}

TEST_F(Covariance, h2opus_compresses_a_matrix)
{
  Mat A = nullptr;
  OK(MatCreateH2OpusFromMat(dense, dim, point(0), PETSC_FALSE, 0.75, 32, PETSC_DECIDE, PETSC_DECIDE, 1e-6, &A));
  expect_settings(A, 1e-6, 3, 32);
  expect_equals_dense(A, 1e-6);
}

TEST_F(Covariance, what_cannot_carry_over_is_unsupported)
{
  Mat A = nullptr;
  OK(PetscPushErrorHandler(PetscReturnErrorHandler, nullptr));
  EXPECT_EQ(MatH2OpusLowRankUpdate(K, dense, dense, 1), PETSC_ERR_SUP);
  EXPECT_EQ(MatCreateHtoolFromKernel(PETSC_COMM_WORLD, own(), own(), count, count, dim, point(begin), point(begin), nullptr, this, &A),
            PETSC_ERR_SUP);
  OK(PetscPopErrorHandler());
  OK(MatDestroy(&A));
}

} // namespace
