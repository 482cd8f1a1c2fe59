// Kernels with a block for each pair of nodes, by name and by callback.
#include "kernels/twin.hpp"

using namespace support;

namespace {

Formula kelvin(Real poisson)
{
  return [=](const Site &p, const Site &q) {
    const PetscInt a = p.index % 3, b = q.index % 3;
    const Real r = distance(p, q), outer = (p.x[a] - q.x[a]) * (p.x[b] - q.x[b]);
    return r == 0 ? 0 : ((a == b ? 3 - 4 * poisson : 0) / r + outer / (r * r * r)) / (16 * PETSC_PI * (1 - poisson));
  };
}

// Reads nothing but the nodes' numbers and the points that it is handed.
PetscErrorCode node_kernel(PetscInt dim, PetscInt m, PetscInt n, const PetscInt rows[], const PetscInt cols[], const Real targets[],
                           const Real sources[], Scalar block[], void *context)
{
  const Problem &problem = *static_cast<const Problem *>(context);
  const PetscInt bs = problem.block_size;
  for (PetscInt j = 0; j < bs * n; ++j)
    for (PetscInt i = 0; i < bs * m; ++i)
      block[i + bs * m * j] = problem.formula({targets + i / bs * dim, dim, bs * rows[i / bs] + i % bs},
                                              {sources + j / bs * dim, dim, bs * cols[j / bs] + j % bs});
  return {};
}

TEST(VectorKernels, by_name_have_their_closed_forms)
{
  const Cloud targets = spiral(130, 3), sources = cube(90, 3);
  const Formula stokeslet = [](const Site &p, const Site &q) {
    const PetscInt a = p.index % 3, b = q.index % 3;
    const Real r = distance(p, q);
    return r == 0 ? 0 : ((a == b ? r * r : 0) + (p.x[a] - q.x[a]) * (p.x[b] - q.x[b])) / (8 * PETSC_PI * r * r * r);
  };
  for (const auto &[type, parameter, formula] :
       std::vector<std::tuple<MatH2KernelType, Real, Formula>>{{MAT_H2_ROTNE_PRAGER, PETSC_DECIDE, spheres(targets, 0.04).formula},
                                                               {MAT_H2_STOKESLET, PETSC_DECIDE, stokeslet},
                                                               {MAT_H2_KELVIN, PETSC_DECIDE, kelvin(0.3)},
                                                               {MAT_H2_KELVIN, -0.2, kelvin(-0.2)}})
    for (const Cloud *columns : {&targets, &sources})
      for (const MatH2StorageType storage : {MAT_H2_STORAGE_STORED, MAT_H2_STORAGE_ON_THE_FLY}) {
        const System truth({.points = thrice(targets), .sources = thrice(*columns), .formula = formula, .nugget = 0, .block_size = 3},
                           false);
        PetscInt m = 0, n = 0;
        ok(MatGetLocalSize(truth, &m, &n));
        Held<Mat> A;
        ok(MatCreateH2(PETSC_COMM_WORLD, m, n, PETSC_DETERMINE, PETSC_DETERMINE, 3, targets[first_row(truth) / 3],
                       (*columns)[first_column(truth) / 3], type, 0.04, A.out()));
        ok(MatH2SetKernelParameter(A, parameter));
        ok(MatH2SetStorage(A, storage));
        ok(MatH2SetLeafSize(A, 24));
        ok(assemble(A));
        EXPECT_TRUE(equals(A, truth.dense())) << MatH2KernelTypes[type];
        EXPECT_EQ(is_spd(A), type == MAT_H2_ROTNE_PRAGER && columns == &targets);
      }
}

TEST(VectorKernels, by_callback_see_their_nodes_also_in_a_submatrix)
{
  const Cloud nodes = cube(200);
  std::vector<PetscInt> twice = stride(0, 400);
  for (PetscInt &i : twice) i /= 2;
  const Formula coupled = [&](const Site &p, const Site &q) {
    const bool is_own = p.x[0] == nodes[p.index / 2][0] && q.x[1] == nodes[q.index / 2][1];
    return is_own ? scalar(1 + p.index % 2, p.x[0]) * std::exp(-distance(p, q) * (q.index % 2 == 0 ? 2 : 5)) : Scalar(NAN);
  };
  Problem problem{.points = nodes.select(twice), .formula = coupled, .block_size = 2, .options = "-mat_h2_leaf_size 24"};
  Twin A(problem, [&](Mat B) {
    ok(MatH2SetNodes(B, 2, 2, nodes[first_row(B) / 2], nodes[first_row(B) / 2]));
    ok(MatH2SetNodeKernel(B, node_kernel, &problem));
  });
  EXPECT_TRUE(is_right(A));
  EXPECT_TRUE(is_right(A.select(stride(1, 400, 2), stride(0, 400, 3))));
}

TEST(VectorKernels, are_solved_by_name_and_by_callback)
{
  Problem problem = spheres(cube(350, 3), 0.03);
  problem.declared = MAT_SPD;
  const Values b = Random(1).values(1050);
  for (const bool named : {true, false}) {
    const Twin A(problem, [&](Mat B) {
      ok(named ? MatH2SetNamedKernel(B, MAT_H2_ROTNE_PRAGER, 0.03) : MatH2SetNodeKernel(B, node_kernel, &problem));
    });
    const Solution solution = Solver(A).solve(b);
    EXPECT_TRUE(cycles_at_most(12, solution));
    EXPECT_LT(relative_distance(A.dense * solution.x, b), 1e-8);
  }
}

// So few nodes in a volume hardly compress, and a symmetric matrix has half its entries.
TEST(VectorKernels, callbacks_are_asked_for_fewer_entries_than_the_matrix_has)
{
  Problem problem = spheres(cube(1100, 3), 0.02);
  Real asked = 0;
  problem.declared = MAT_SPD;
  problem.formula = [&asked, mobility = problem.formula](const Site &p, const Site &q) { return asked += 1, mobility(p, q); };
  const System A(problem, false);
  ok(MatH2SetNodeKernel(A, node_kernel, &problem));
  ok(A.assemble());
  EXPECT_TRUE(cycles_at_most(15, solve_random(A)));
  EXPECT_LE(sum_over(PETSC_COMM_WORLD, asked), std::pow(A.rows(), 2));
}

TEST(VectorKernels, need_whole_nodes_in_space)
{
  const auto assembly_on = [](const Cloud &points) {
    const System A({.points = points, .block_size = 3}, false);
    ok(MatH2SetNamedKernel(A, MAT_H2_STOKESLET, 1));
    return A.assemble();
  };
  EXPECT_TRUE(fails(assembly_on(cube(30, 3)), PETSC_ERR_ARG_SIZ, {"MatH2SetNodes"}));
  EXPECT_TRUE(fails(assembly_on(thrice(cube(10))), PETSC_ERR_ARG_SIZ, {"three dimensions"}));
  const Cloud points = cube(31, 3);
  const System A({.points = points}, false);
  EXPECT_TRUE(fails(MatH2SetNodes(A, 3, 3, points[0], points[0]), PETSC_ERR_ARG_SIZ, {"multiples of 3"}));
  EXPECT_TRUE(fails(MatH2SetNodes(A, 3, 0, points[0], points[0]), PETSC_ERR_ARG_OUTOFRANGE, {"bs is 0"}));
}

} // namespace
