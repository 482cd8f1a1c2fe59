// Submatrices and diagonal blocks, and the preconditioners of PETSc that are built on them.
#include "kernels/twin.hpp"

using namespace support;

namespace {

// Solves to 1e-9 under these options, expects the true residual, and gives the solver.
Held<KSP> solved(const Twin &A, const std::string &text, PetscInt most_iterations, Held<KSP> ksp = {})
{
  const Options options("-ksp_type fgmres -ksp_gmres_restart 200 -ksp_rtol 1e-9 " + text);
  if (ksp == nullptr) ok(KSPCreate(PETSC_COMM_WORLD, ksp.out()));
  ok(KSPSetOperators(ksp, A, A));
  ok(KSPSetFromOptions(ksp));
  const Values b = Random(1).values(A.dense.rows);
  const Held<Vec> x = column_vector(A);
  ok(KSPSolve(ksp, row_vector(A, b), x));
  PetscInt iterations = 0;
  ok(KSPGetIterationNumber(ksp, &iterations));
  EXPECT_LE(iterations, most_iterations) << text;
  EXPECT_LT(relative_distance(A.dense * gather(x), b), 1e-7) << text;
  return ksp;
}

PC preconditioner_of(KSP ksp)
{
  PC pc = nullptr;
  ok(KSPGetPC(ksp, &pc));
  return pc;
}

PetscInt levels_in(KSP ksp)
{
  PetscInt levels = 0;
  ok(PCH2MGGetLevels(preconditioner_of(ksp), &levels));
  return levels;
}

Twin named_spheres(PetscInt count, Real radius)
{
  return Twin(spheres(cube(count, 3), radius), [&](Mat A) { ok(MatH2SetNamedKernel(A, MAT_H2_ROTNE_PRAGER, radius)); });
}

TEST(Submatrices, of_a_named_kernel_are_named_and_keep_its_definition)
{
  Twin A({.points = cube(400), .variance = 3, .nugget = 0.5, .layout = Layout::first_empty});
  const auto even = stride(0, 400, 2);
  EXPECT_TRUE(is_right(A.shift(1).select(even, even)));
  EXPECT_TRUE(mentions(view_of(A), {"kernel: exponential", "SPD"}));
  ok(MatH2SetNugget(A, 2, nullptr));
  ok(assemble(A));
  EXPECT_TRUE(equals(A, System({.points = cube(400).select(even), .variance = 3, .nugget = 2}, false).dense()));
}

TEST(Submatrices, of_a_vector_kernel_know_their_components)
{
  const auto x = stride(0, 300, 3), y = stride(1, 300, 3), shifted = stride(1, 151);
  EXPECT_TRUE(is_right(named_spheres(100, 0.05).shift(1).select(x, y)));
  EXPECT_TRUE(is_right(named_spheres(100, 0.05).select(shifted, shifted)));
  Twin component = named_spheres(100, 0.05);
  EXPECT_TRUE(is_right(component.select(y, y)) && is_spd(component));

  const Twin A = named_spheres(100, 0.05);
  const auto nodes = stride(60, 210);
  const Held<IS> set = index_set(nodes, PETSC_COMM_WORLD, 3);
  Held<Mat> part;
  ok(MatCreateSubMatrix(A, set, set, MAT_INITIAL_MATRIX, part.out()));
  EXPECT_TRUE(equals(part, part_of(A.dense, nodes, nodes)));
  EXPECT_TRUE(mentions(view_of(part), {"kernel: rotne_prager"}));
  PetscInt block_size = 0;
  ok(MatGetBlockSize(part, &block_size));
  EXPECT_EQ(block_size, 3);
}

TEST(Submatrices, that_are_reused_follow_the_matrix_and_keep_their_compression)
{
  Twin A({.points = cube(300), .door = Door::block, .declared = MAT_SPD});
  const auto ids = stride(1, 300, 2);
  const Held<IS> set = index_set(ids);
  Held<Mat> part;
  ok(MatCreateSubMatrix(A, set, set, MAT_INITIAL_MATRIX, part.out()));
  A.shift(1).scale(2).systems[0]->entries_asked = 0;
  ok(MatCreateSubMatrix(A, set, set, MAT_REUSE_MATRIX, part.out()));
  EXPECT_EQ(A.systems[0]->entries_asked, 0);
  EXPECT_TRUE(equals(part, part_of(A.dense, ids, ids)));

  A.add(1, Twin({.points = cube(300), .type = MAT_H2_GAUSSIAN}));
  ok(MatCreateSubMatrix(A, set, set, MAT_REUSE_MATRIX, part.out()));
  EXPECT_TRUE(equals(part, part_of(A.dense, ids, ids)));
}

TEST(Submatrices, that_are_empty_or_out_of_range)
{
  const Twin A({.points = cube(100)});
  Held<Mat> part;
  EXPECT_TRUE(fails(MatCreateSubMatrix(A, index_set({0, 1, 2}), index_set({5, 6, 100}), MAT_INITIAL_MATRIX, part.out()),
                    PETSC_ERR_ARG_OUTOFRANGE, {"Column 100"}));
  ok(MatCreateSubMatrix(A, index_set({4}), index_set({}), MAT_INITIAL_MATRIX, part.out()));
  EXPECT_EQ(times(part, {}), Values{0});
}

TEST(Blocks, on_the_diagonal_follow_the_matrix)
{
  Twin A({.points = cube(300), .door = Door::data, .layout = Layout::growing});
  PetscInt first = 0, end = 0;
  ok(MatGetOwnershipRange(A, &first, &end));
  for (int round = 0; round < 2; ++round) {
    Mat block = nullptr;
    ok(MatGetDiagonalBlock(A, &block));
    EXPECT_TRUE(equals(block, part_of(A.dense, stride(first, end), stride(first, end))));
    A.add_sparse().scale(Random(1).values(300), Values(300, 2));
  }
}

TEST(Blocks, of_nodes_are_inverted)
{
  Twin A = named_spheres(60, 0.05);
  A.add_sparse().scale(Random(1).values(180), Values(180, 2));
  const Scalar *inverses = nullptr;
  ok(MatInvertBlockDiagonal(A, &inverses));
  PetscInt first = 0, end = 0;
  ok(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt row = first; row < end; row += 3, inverses += 9) {
    const Dense block = part_of(A.dense, stride(row, row + 3), stride(row, row + 3));
    EXPECT_LT(
        relative_distance(Dense(3, {Values(inverses, inverses + 3), {inverses + 3, inverses + 6}, {inverses + 6, inverses + 9}}) * block,
                          identity(3)),
        1e-11);
  }
  solved(named_spheres(200, 0.01), "-pc_type pbjacobi", 22);

  const Twin singular({.points = cube(60), .type = MAT_H2_LAPLACE_3D, .nugget = 0});
  MatFactorError error = MAT_FACTOR_NOERROR;
  ok(MatInvertBlockDiagonal(singular, &inverses));
  ok(MatFactorGetError(singular, &error));
  EXPECT_EQ(error, MAT_FACTOR_NUMERIC_ZEROPIVOT);
  ok(MatSetErrorIfFailure(singular, PETSC_TRUE));
  EXPECT_TRUE(fails(MatInvertBlockDiagonal(singular, &inverses), PETSC_ERR_MAT_CH_ZRPVT, {"row 0 is singular"}));
}

TEST(Blocks, leave_the_default_preconditioner_none)
{
  const Held<KSP> ksp = solved(Twin({.points = cube(100), .nugget = 1}), "", 22);
  PCType type = nullptr;
  ok(PCGetType(preconditioner_of(ksp), &type));
  EXPECT_STREQ(type, PCNONE);
}

TEST(Blocks, of_block_jacobi_take_cycles)
{
  Twin A({.points = grid(2025), .length = 0.05});
  const std::string options = "-pc_type bjacobi -pc_bjacobi_blocks 3 -sub_pc_type h2mg";
  Held<KSP> ksp = solved(A, options, 36);
  KSP *inner = nullptr;
  PetscInt count = 0;
  ok(PCBJacobiGetSubKSP(preconditioner_of(ksp), &count, nullptr, &inner));
  for (PetscInt k = 0; k < count; ++k) EXPECT_GT(levels_in(inner[k]), 1);
  solved(A.shift(0.5), options, 26, std::move(ksp));
}

TEST(Blocks, of_fieldsplit_take_cycles)
{
  Twin A = named_spheres(600, 0.03);
  const std::string options = "-pc_type fieldsplit -fieldsplit_pc_type h2mg";
  Held<KSP> ksp = solved(A, options, 20);
  KSP *inner = nullptr;
  PetscInt count = 0;
  ok(PCFieldSplitGetSubKSP(preconditioner_of(ksp), &count, &inner));
  EXPECT_EQ(count, 3);
  for (PetscInt k = 0; k < count; ++k) EXPECT_GT(levels_in(inner[k]), 1);
  ok(PetscFree(inner));
  solved(A.shift(0.5), options, 17, std::move(ksp));
}

TEST(Blocks, give_an_exact_schur_complement)
{
  solved(named_spheres(60, 0.03),
         "-pc_type fieldsplit -pc_fieldsplit_type schur -pc_fieldsplit_0_fields 0,1 -pc_fieldsplit_1_fields 2 -fieldsplit_0_pc_type h2mg "
         "-fieldsplit_1_pc_type h2mg -fieldsplit_0_ksp_rtol 1e-12 -fieldsplit_1_ksp_rtol 1e-12",
         1);
}

} // namespace
