// KSPH2CG and KSPH2GMRES on dense operators, against the true residual and against PETSc's own methods.
#include <gtest/gtest.h>
#include <petsch2.h>

#include <cmath>
#include <functional>
#include <numeric>
#include <set>
#include <string>
#include <vector>

#define OK(call) EXPECT_EQ(call, 0)

namespace {

using Entry = std::function<PetscScalar(PetscInt, PetscInt)>;

constexpr PetscInt size = 60;
constexpr PetscReal rtol = 1e-10;

// exp(i angle), or 1 with real scalars.
PetscScalar phase([[maybe_unused]] double angle)
{
#if defined(PETSC_USE_COMPLEX)
  return PetscCMPLX(std::cos(angle), std::sin(angle));
#else
  return 1;
#endif
}

// Hermitian positive definite. Row 0 is decoupled, so the first unit vector takes one iteration.
PetscScalar operator_entry(PetscInt i, PetscInt j)
{
  const auto offset = static_cast<double>(i - j);
  if (i == j) return 2 + 0.1 * static_cast<double>(i);
  return i == 0 || j == 0 ? 0 : std::exp(-std::abs(offset) / 3) * phase(offset);
}

PetscScalar rough(PetscInt i, PetscInt j)
{
  return std::sin(static_cast<double>((i + 1) * (i + 2 * j + 3))) * phase(static_cast<double>(i * j + i));
}

class H2CG : public testing::Test {
protected:
  void SetUp() override
  {
    OK(PetscH2InitializePackage());
    OK(KSPCreate(PETSC_COMM_WORLD, &ksp));
    OK(KSPSetType(ksp, KSPH2CG));
    OK(KSPSetTolerances(ksp, rtol, PETSC_DEFAULT, PETSC_DEFAULT, 200));
    OK(KSPGetPC(ksp, &pc));
    OK(PCSetType(pc, PCJACOBI));
    set_operator(operator_entry);
    OK(MatCreateVecs(A, &x, &b));
    OK(MatGetColumnVector(block(1, rough), b, 0));
  }

  void TearDown() override
  {
    OK(KSPDestroy(&ksp));
    OK(VecDestroy(&x));
    OK(VecDestroy(&b));
    for (Mat &mat : owned_) OK(MatDestroy(&mat));
  }

  // With more than two processes, the second is empty.
  static PetscInt local_rows()
  {
    int mpi_rank = 0;
    int processes = 1;
    MPI_Comm_rank(PETSC_COMM_WORLD, &mpi_rank);
    MPI_Comm_size(PETSC_COMM_WORLD, &processes);
    if (mpi_rank == 0) return processes > 2 ? size - 7 * (processes - 2) : size - 7 * (processes - 1);
    return mpi_rank == 1 && processes > 2 ? 0 : 7;
  }

  Mat block(PetscInt width, const Entry &entry, PetscInt local_columns = PETSC_DECIDE)
  {
    Mat mat = nullptr;
    PetscInt begin = 0;
    PetscInt end = 0;
    OK(MatCreateDense(PETSC_COMM_WORLD, local_rows(), local_columns, size, width, nullptr, &mat));
    OK(MatGetOwnershipRange(mat, &begin, &end));
    for (PetscInt i = begin; i < end; i++)
      for (PetscInt j = 0; j < width; j++) OK(MatSetValue(mat, i, j, entry(i, j), INSERT_VALUES));
    OK(MatAssemblyBegin(mat, MAT_FINAL_ASSEMBLY));
    OK(MatAssemblyEnd(mat, MAT_FINAL_ASSEMBLY));
    return owned_.emplace_back(mat);
  }

  void set_operator(const Entry &entry)
  {
    A = block(size, entry, local_rows());
    OK(KSPSetOperators(ksp, A, A));
  }

  // Starts again with a KSP that has these options only.
  void configure(const std::string &options)
  {
    OK(KSPDestroy(&ksp));
    OK(KSPCreate(PETSC_COMM_WORLD, &ksp));
    OK(KSPSetOperators(ksp, A, A));
    OK(PetscOptionsInsertString(nullptr, options.c_str()));
    OK(KSPSetFromOptions(ksp));
    OK(PetscOptionsClear(nullptr));
  }

  void solve_block(PetscInt width, const Entry &rhs, const Entry &guess = rough)
  {
    B = block(width, rhs);
    X = block(width, guess);
    OK(KSPMatSolve(ksp, B, X));
  }

  // |b - A x| / |b|.
  PetscReal residual(PetscErrorCode (*multiply)(Mat, Vec, Vec) = MatMult)
  {
    Vec r = nullptr;
    OK(VecDuplicate(b, &r));
    OK(multiply(A, x, r));
    OK(VecAXPY(r, -1, b));
    const PetscReal relative = norm(r) / norm(b);
    OK(VecDestroy(&r));
    return relative;
  }

  void select(PetscInt column)
  {
    OK(MatGetColumnVector(B, b, column));
    OK(MatGetColumnVector(X, x, column));
  }

  void expect_solved(std::initializer_list<PetscInt> columns)
  {
    for (const PetscInt column : columns) {
      select(column);
      EXPECT_LE(residual(), 1.01 * rtol) << "column " << column;
    }
  }

  static PetscReal norm(Vec v)
  {
    PetscReal value = 0;
    OK(VecNorm(v, NORM_2, &value));
    return value;
  }

  [[nodiscard]] KSPConvergedReason reason() const
  {
    KSPConvergedReason value = KSP_CONVERGED_ITERATING;
    OK(KSPGetConvergedReason(ksp, &value));
    return value;
  }

  [[nodiscard]] PetscInt iterations() const
  {
    PetscInt value = 0;
    OK(KSPGetIterationNumber(ksp, &value));
    return value;
  }

  KSP ksp = nullptr;
  PC pc = nullptr;
  Mat A = nullptr;
  Mat B = nullptr;
  Mat X = nullptr;
  Vec b = nullptr;
  Vec x = nullptr;

private:
  std::vector<Mat> owned_;
};

class H2GMRES : public H2CG {
protected:
  void SetUp() override
  {
    H2CG::SetUp();
    set_operator([](PetscInt i, PetscInt j) { return operator_entry(i, j) + 0.3 * rough(i, j); });
    OK(KSPSetType(ksp, KSPH2GMRES));
  }
};

TEST_F(H2GMRES, stops_each_column_where_gmres_does)
{
  const Entry rhs = [](PetscInt i, PetscInt j) { return std::pow(1e-3, j) * rough(i, j); };
  const Entry guess = [](PetscInt i, PetscInt j) { return std::pow(1e-3, j) * rough(j, i); };
  for (const std::string option : {"", "-ksp_atol 1e-8", "-ksp_max_it 3", "-ksp_gmres_restart 4", "-ksp_initial_guess_nonzero"}) {
    const std::string options = " -pc_type jacobi -ksp_pc_side right -ksp_rtol 1e-6 " + option;
    SCOPED_TRACE(options);
    configure("-ksp_type h2gmres" + options);
    solve_block(3, rhs, guess);
    const PetscInt block_iterations = iterations();
    Mat guesses = block(3, guess);
    Vec found = nullptr;
    OK(VecDuplicate(x, &found));
    PetscInt slowest = 0;
    configure("-ksp_type gmres" + options);
    for (PetscInt j = 0; j < 3; j++) {
      select(j);
      OK(VecCopy(x, found));
      OK(MatGetColumnVector(guesses, x, j));
      OK(KSPSolve(ksp, b, x));
      slowest = std::max(slowest, iterations());
      OK(VecAXPY(found, -1, x));
      EXPECT_LE(norm(found), 1e-10 * norm(x));
    }
    EXPECT_EQ(block_iterations, slowest);
    OK(VecDestroy(&found));
  }
}

TEST_F(H2GMRES, equal_zero_and_bad_columns_leave_the_others_alone)
{
  solve_block(5, [](PetscInt i, PetscInt j) { return j == 2 ? 0 : j == 3 ? PetscScalar(NAN) : rough(i, j / 2); });
  EXPECT_EQ(reason(), KSP_DIVERGED_NANORINF);
  expect_solved({0, 1, 4});
  select(2);
  EXPECT_EQ(norm(x), 0);
}

TEST_F(H2GMRES, solves_the_transposed_system)
{
  OK(KSPSolveTranspose(ksp, b, x));
  EXPECT_LE(residual(MatMultTranspose), 1.01 * rtol);
}

TEST_F(H2GMRES, monitors_can_build_the_residual_whose_norm_they_are_given)
{
  const auto monitor = [](KSP solver, PetscInt, PetscReal given, void *calls) -> PetscErrorCode {
    Vec r = nullptr;
    OK(KSPBuildResidual(solver, nullptr, nullptr, &r));
    EXPECT_NEAR(norm(r), given, 1e-12);
    ++*static_cast<PetscInt *>(calls);
    return VecDestroy(&r);
  };
  PetscInt calls = 0;
  OK(KSPGMRESSetRestart(ksp, 5));
  OK(KSPMonitorSet(ksp, monitor, &calls, nullptr));
  solve_block(3, rough);
  EXPECT_EQ(calls, iterations() + 1);
  expect_solved({0, 1, 2});
}

TEST_F(H2GMRES, a_singular_operator_is_a_failure)
{
  set_operator([](PetscInt i, PetscInt j) { return i == j && i < 10 ? 1 : 0; });
  solve_block(2, rough);
  EXPECT_LT(reason(), 0);
}

// Every column must stop where KSPCG stops on it alone.
TEST_F(H2CG, follows_cg_under_each_norm_and_convergence_option)
{
  const Entry rhs = [](PetscInt i, PetscInt j) { return std::pow(1e-3, j) * rough(i, j); };
  const Entry guess = [](PetscInt i, PetscInt j) { return rough(j, i); };
  for (const std::string norm_type : {"unpreconditioned", "preconditioned", "natural", "none -ksp_max_it 5"})
    for (const char *option :
         {"", "-ksp_atol 1e-8", "-ksp_max_it 3", "-ksp_max_it 3 -ksp_converged_maxits", "-ksp_max_it 4 -ksp_convergence_test skip",
          "-ksp_initial_guess_nonzero -ksp_divtol 1e9", "-ksp_initial_guess_nonzero -ksp_converged_use_initial_residual_norm",
          "-ksp_initial_guess_nonzero -ksp_divtol 1e9 -ksp_converged_use_min_initial_residual_norm", "-ksp_check_norm_iteration 12"}) {
      const std::string options = "-pc_type jacobi -ksp_rtol 1e-4 -ksp_norm_type " + norm_type + " " + option;
      SCOPED_TRACE(options);
      configure("-ksp_type h2cg " + options);
      solve_block(3, rhs, guess);
      const PetscInt block_iterations = iterations();
      const KSPConvergedReason block_reason = reason();
      PetscInt slowest = 0;
      std::set<KSPConvergedReason> reasons;
      Mat guesses = block(3, guess);
      for (const std::string type : {"cg", "h2cg"}) {
        configure(std::string("-ksp_type ").append(type).append(" ").append(options));
        for (PetscInt j = 0; j < 3; j++) {
          select(j);
          OK(MatGetColumnVector(guesses, x, j));
          OK(KSPSolve(ksp, b, x));
          if (type == "cg") slowest = std::max(slowest, iterations());
          if (type == "cg") reasons.insert(reason());
          EXPECT_TRUE(reasons.contains(reason()));
          const PetscReal length = norm(x);
          OK(MatGetColumnVector(X, b, j));
          OK(VecAXPY(x, -1, b));
          EXPECT_LE(norm(x), 1e-8 * length) << type << ", column " << j;
        }
      }
      EXPECT_EQ(block_iterations, slowest);
      EXPECT_TRUE(reasons.contains(block_reason));
    }
}

TEST_F(H2CG, a_monitor_can_rebuild_the_residual_that_it_is_told_of)
{
  const auto compare = [](KSP solver, PetscInt, PetscReal told, void *calls) {
    Vec r = nullptr;
    OK(KSPBuildResidual(solver, nullptr, nullptr, &r));
    EXPECT_NEAR(norm(r), told, 1e-12);
    ++*static_cast<PetscInt *>(calls);
    return VecDestroy(&r);
  };
  PetscInt calls = 0;
  OK(KSPMonitorSet(ksp, compare, &calls, nullptr));
  solve_block(3, rough);
  EXPECT_EQ(calls, iterations() + 1);
  OK(KSPSolveTranspose(ksp, b, x));
  solve_block(2, rough);
  Vec kept = nullptr;
  OK(KSPGetSolution(ksp, &kept));
  EXPECT_EQ(kept, x);
}

TEST_F(H2CG, solves_a_singular_system_in_the_least_squares_sense)
{
  set_operator([](PetscInt i, PetscInt j) -> PetscScalar { // a ring's Laplacian
    const PetscInt apart = (i - j + size) % size;
    return apart == 0 ? 2 : -static_cast<double>(apart == 1 || apart == size - 1);
  });
  MatNullSpace constants = nullptr;
  OK(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, nullptr, &constants));
  OK(MatSetNullSpace(A, constants));
  OK(MatSetTransposeNullSpace(A, constants));
  OK(MatNullSpaceDestroy(&constants));
  solve_block(2, [](PetscInt i, PetscInt j) { return 1.0 + rough(i, j); });
  EXPECT_GT(reason(), 0);
  for (const PetscInt column : {0, 1}) {
    PetscScalar sum = 0;
    select(column);
    OK(VecSum(b, &sum));
    EXPECT_GT(std::abs(sum), size / 2); // B is left as it was
    OK(VecShift(b, -sum / static_cast<double>(size)));
    EXPECT_LE(residual(), 1.01 * rtol);
    OK(VecSum(x, &sum));
    EXPECT_LE(std::abs(sum), 1e-9);
  }
}

TEST_F(H2CG, succeeds_once_the_matrix_is_mended)
{
  OK(PetscH2InitializePackage());
  OK(PCSetType(pc, PCH2MG));
  PetscInt first_row = 0;
  std::vector<PetscReal> points(local_rows());
  OK(MatGetOwnershipRange(A, &first_row, nullptr));
  std::iota(points.begin(), points.end(), first_row);
  OK(PCSetCoordinates(pc, 1, local_rows(), points.data()));
  OK(MatShift(A, -5));
  OK(MatSetOption(A, MAT_SPD, PETSC_TRUE));
  solve_block(2, rough);
  EXPECT_EQ(reason(), KSP_DIVERGED_PC_FAILED);
  OK(MatShift(A, 5));
  solve_block(2, rough);
  EXPECT_GT(reason(), 0);
  expect_solved({0, 1});
}

TEST_F(H2CG, solves_the_transposed_system)
{
  OK(KSPSolveTranspose(ksp, b, x));
  EXPECT_LE(residual(MatMultTranspose), 1.01 * rtol);
  solve_block(2, rough);
  expect_solved({0, 1});
}

TEST_F(H2CG, a_custom_test_sees_the_current_solution)
{
  const auto stop_once_moved = [](KSP solver, PetscInt, PetscReal, KSPConvergedReason *verdict, void *) {
    Vec current = nullptr;
    const PetscErrorCode error = KSPBuildSolution(solver, nullptr, &current);
    *verdict = norm(current) > 0 ? KSP_CONVERGED_ITS : KSP_CONVERGED_ITERATING;
    return error;
  };
  OK(KSPSetConvergenceTest(ksp, stop_once_moved, nullptr, nullptr));
  OK(KSPSolve(ksp, b, x));
  EXPECT_EQ(iterations(), 1);
  solve_block(3, rough);
  EXPECT_EQ(iterations(), 1);
  EXPECT_EQ(reason(), KSP_CONVERGED_ITS);
}

TEST_F(H2CG, zero_equal_tiny_and_easy_columns_each_meet_their_own_tolerance)
{
  solve_block(7, [](PetscInt i, PetscInt j) -> PetscScalar {
    if (j == 0) return 0;
    if (j == 2) return i == 0 ? 1 : 0;
    if (j == 4) return 1e-16 * rough(i, 4);
    return rough(i, j == 5 ? 1 : j);
  });
  EXPECT_GT(reason(), 0);
  expect_solved({1, 2, 3, 4, 5, 6});
  select(0);
  EXPECT_EQ(norm(x), 0);
}

TEST_F(H2CG, columns_share_their_products)
{
  struct Calls {
    int blocks = 0;
    PetscInt columns = 0;
  } calls;
  OK(PCSetType(pc, PCSHELL));
  OK(PCShellSetContext(pc, &calls));
  OK(PCShellSetApply(pc, [](PC, Vec in, Vec out) { return VecCopy(in, out); }));
  OK(PCShellSetMatApply(pc, [](PC shell, Mat in, Mat out) {
    Calls *seen = nullptr;
    PetscInt width = 0;
    OK(PCShellGetContext(shell, &seen));
    OK(MatGetSize(in, nullptr, &width));
    seen->blocks++;
    seen->columns += width;
    return MatCopy(in, out, SAME_NONZERO_PATTERN);
  }));
  solve_block(3, [](PetscInt i, PetscInt j) { return j == 1 ? PetscScalar(i == 0 ? 1 : 0) : rough(i, 0); });
  EXPECT_EQ(calls.blocks, iterations());
  EXPECT_EQ(calls.columns, 2 * iterations() + 1);
  expect_solved({0, 1, 2});
}

TEST_F(H2CG, a_column_with_a_nan_fails_alone)
{
  solve_block(3, [](PetscInt i, PetscInt j) { return i == size - 1 && j == 1 ? PetscScalar(std::nan("")) : rough(i, j); });
  EXPECT_EQ(reason(), KSP_DIVERGED_NANORINF);
  expect_solved({0, 2});
  select(1);
  EXPECT_FALSE(std::isfinite(norm(x)));
}

TEST_F(H2CG, starts_from_the_guess)
{
  OK(KSPSetInitialGuessNonzero(ksp, PETSC_TRUE));
  solve_block(3, rough, [](PetscInt i, PetscInt j) { return rough(j, i); });
  expect_solved({0, 1, 2});
  OK(KSPSetTolerances(ksp, 2 * rtol, PETSC_DEFAULT, PETSC_DEFAULT, 200));
  OK(KSPMatSolve(ksp, B, X));
  EXPECT_EQ(iterations(), 0);
  OK(KSPSolve(ksp, b, x));
  EXPECT_EQ(iterations(), 0);
}

TEST_F(H2CG, solves_in_batches)
{
  OK(KSPSetMatSolveBatchSize(ksp, 2));
  solve_block(5, rough);
  expect_solved({0, 1, 2, 3, 4});
}

TEST_F(H2CG, reports_the_iteration_limit_although_a_column_converged)
{
  OK(KSPSetTolerances(ksp, rtol, PETSC_DEFAULT, PETSC_DEFAULT, 3));
  solve_block(2, [](PetscInt i, PetscInt j) { return j == 1 ? PetscScalar(i == 0 ? 1 : 0) : rough(i, j); });
  EXPECT_EQ(reason(), KSP_DIVERGED_ITS);
  EXPECT_EQ(iterations(), 3);

  OK(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  OK(PetscPushErrorHandler(PetscReturnErrorHandler, nullptr));
  EXPECT_EQ(KSPMatSolve(ksp, B, X), PETSC_ERR_NOT_CONVERGED);
  OK(PetscPopErrorHandler());
}

TEST_F(H2CG, names_an_indefinite_operator_or_preconditioner)
{
  set_operator([](PetscInt i, PetscInt j) { return -operator_entry(i, j); });
  solve_block(2, rough);
  EXPECT_EQ(reason(), KSP_DIVERGED_INDEFINITE_PC);
  OK(PCSetType(pc, PCNONE));
  solve_block(2, rough);
  EXPECT_EQ(reason(), KSP_DIVERGED_INDEFINITE_MAT);
}

TEST_F(H2CG, a_preconditioner_that_fails_on_one_process_fails_the_solve_on_all)
{
  OK(PCSetType(pc, PCSHELL));
  OK(PCShellSetApply(pc, [](PC shell, Vec in, Vec out) {
    PetscScalar *values = nullptr;
    OK(VecCopy(in, out));
    OK(VecGetArray(out, &values));
    if (local_rows() > 7) values[0] = HUGE_VAL;
    OK(VecRestoreArray(out, &values));
    return PCSetFailedReason(shell, local_rows() > 7 ? PC_FACTOR_NUMERIC_ZEROPIVOT : PC_NOERROR);
  }));
  solve_block(2, rough);
  EXPECT_EQ(reason(), KSP_DIVERGED_PC_FAILED);
  select(1);
  EXPECT_FALSE(std::isfinite(norm(x)));
}

TEST_F(H2CG, refuses_blocks_of_another_height)
{
  Mat other = nullptr;
  OK(MatCreateDense(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, size - 1, 2, nullptr, &other));
  OK(PetscPushErrorHandler(PetscReturnErrorHandler, nullptr));
  EXPECT_EQ(KSPMatSolve(ksp, block(2, rough), other), PETSC_ERR_ARG_SIZ);
  OK(PetscPopErrorHandler());
  OK(MatDestroy(&other));
}

} // namespace
