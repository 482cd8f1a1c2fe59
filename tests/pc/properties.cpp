// Properties that hold for every input, on seeded random cases; and that runs repeat and leave nothing behind.
//
// -cases N -first_case K runs the cases K to K + N - 1. Each takes a random number of this run's processes.
#include "support/checks.hpp"

#include <malloc.h>
#include <unistd.h>

#include <fstream>

using namespace support;

namespace {

Cloud random_points(Random &random, PetscInt n)
{
  const PetscInt dim = random.pick<PetscInt>({1, 2, 2, 2, 3, 3, 4}), seed = random.below(1000000);
  switch (random.below(9)) {
  case 0: return grid(n, dim);
  case 1: return clusters(n, dim, seed);
  case 2: return spiral(n, dim == 3 ? 3 : 2);
  case 3: return sphere(n);
  case 4: return cauchy(n, seed);
  case 5: return graded(n, seed);
  case 6: return towns(n, seed);
  default: return cube(n, dim, seed);
  }
}

// Every case is a covariance plus a nugget; one in three is made nonsymmetric by column weights that follow the position.
Problem random_problem(Random &random, MPI_Comm comm)
{
  const PetscInt n = 1 + random.below(random.pick<PetscInt>({30, 400, 900, 900}));
  const Real unit = std::pow(10, random.uniform(-3, 3));
  Problem problem{.points = random_points(random, n).scaled(unit), .comm = comm};
  problem.type = random.pick({MAT_H2_GAUSSIAN, MAT_H2_EXPONENTIAL, MAT_H2_MATERN32, MAT_H2_MATERN52});
  problem.length = unit * std::pow(10, random.uniform(-2, 0.5));
  problem.door = random.pick({Door::named, Door::named, Door::block, Door::point, Door::data});
  problem.variance = std::pow(10, random.uniform(-4, 4));
  problem.nugget = problem.variance * std::pow(10, random.uniform(-4, 0));
  problem.tolerance = std::pow(10, random.uniform(-12, -3));
  problem.layout = random.pick({Layout::even, Layout::first_empty, Layout::all_on_last, Layout::growing});
  problem.options = std::string("-mat_h2_leaf_size ") + random.pick({"-1", "3", "10", "25", "60"});
  problem.options +=
      std::string(" -mat_h2_storage ") + random.pick({"auto", "stored", problem.door == Door::named ? "on_the_fly" : "auto"});
  if (random.below(3) > 0) return problem.declared = MAT_SPD, problem;
  problem.formula = [unit, type = problem.type, length = problem.length](const Site &a, const Site &b) {
    return scalar(2 + std::sin(9 * b.x[0] / unit), 1) * named_kernel(type, length, distance(a, b));
  };
  // With no definiteness to keep, a compression error beyond the nugget could make the matrix singular.
  problem.tolerance = std::min(problem.tolerance, std::abs(problem.nugget) / problem.variance / static_cast<Real>(10 * n));
  return problem;
}

void expect_properties(Random &random, MPI_Comm comm)
{
  const Problem problem = random_problem(random, comm);
  const std::string cycle = random.pick({"", "", "-pc_h2mg_type multiplicative", "-pc_h2mg_cycle_type w"});
  const PetscInt n = problem.points.size();
  SCOPED_TRACE(testing::Message() << n << " points in " << problem.points.dim << "D, " << MatH2KernelTypes[problem.type] << ", tolerance "
                                  << problem.tolerance << ", " << process_count(comm) << " processes, " << problem.options << " " << cycle
                                  << (problem.declared ? ", SPD" : ", nonsymmetric"));
  const System system(problem);
  const Dense A = system.dense();
  Held<Mat> compressed;
  ok(MatMatMult(system, dense_block(column_vector(system), unit_vectors(n)), MAT_INITIAL_MATRIX, PETSC_DEFAULT, compressed.out()));
  const Dense H = entries_of(compressed);
  EXPECT_LE(relative_distance(H, A), problem.tolerance);

  const Values x = random.values(n), y = random.values(n), b = times(system, x);
  const Real size = norm(A.values);
  EXPECT_LE(norm(combine(1, b, -1, H * x)), 1e-13 * size);
  EXPECT_LE(norm(combine(1, transpose_times(system, y), -1, transpose(H) * y)), 1e-13 * size);

  const Solver solver(system, cycle);
  const Solution solution = solver.solve(b);
  ASSERT_TRUE(converged(solution));
  EXPECT_LE(norm(combine(1, A * solution.x, -1, b)), 10 * (problem.tolerance * size + Solver::rtol * norm(b)));

  const Values Mx = apply_cycle(solver.pc(), x), My = apply_cycle(solver.pc(), y);
  const Real rounding = 1e-13 * size / std::abs(problem.nugget); // grows with the condition number
  EXPECT_LE(relative_distance(apply_cycle(solver.pc(), combine(2, x, -3, y)), combine(2, Mx, -3, My)), rounding);
  if (problem.declared) {
    EXPECT_TRUE(is_definite(H));
    EXPECT_LE(std::abs(dot(y, Mx) - dot(My, x)), rounding * norm(Mx) * norm(y));
    EXPECT_GT(PetscRealPart(dot(x, Mx)), 0);
  }

  Problem shuffled = problem;
  const std::vector<PetscInt> order = random.permutation(n);
  shuffled.points = problem.points.select(order);
  EXPECT_LE(norm(combine(1, times(System(shuffled), permuted(x, order)), -1, permuted(b, order))), 1e-13 * size);
}

TEST(Properties, hold_on_random_cases)
{
  const PetscInt first = integer_option("-first_case", 0), count = integer_option("-cases", 30);
  for (PetscInt seed = first; seed < first + count; ++seed) {
    SCOPED_TRACE(testing::Message() << "-first_case " << seed);
    Random random(seed);
    const PetscInt processes = 1 + random.below(process_count());
    on_subcommunicator(mpi_rank() < processes ? 0 : MPI_UNDEFINED,
                       [&](MPI_Comm comm) { EXPECT_NO_THROW(expect_properties(random, comm)); });
  }
}

TEST(Repeats, give_the_same_bits)
{
  const auto run = [](Door door, const char *options) {
    const System system({.points = clusters(many() / 3), .door = door});
    const Solver solver(system, options);
    Values result = solver.solve(Random(1).values(system.rows())).x;
    Real logdet = 0;
    if (door == Door::named) ok(PCH2MGEstimateLogDeterminant(solver.pc(), &logdet, nullptr));
    return result.emplace_back(logdet), result;
  };
  for (const auto &[door, options] : {std::pair(Door::named, ""), std::pair(Door::block, "-pc_h2mg_type multiplicative")}) {
    const Values first = run(door, options);
    for (int round = 1; round < 3; ++round) {
      const std::vector<char> shifts_the_heap(1000 * round + 8);
      EXPECT_TRUE(run(door, options) == first);
    }
  }
}

// The heap in use, and the address space, which the library also takes directly.
std::pair<Real, Real> memory_in_use()
{
  const struct mallinfo2 heap = mallinfo2();
  Real pages = 0;
  std::ifstream("/proc/self/statm") >> pages;
  return {heap.uordblks + heap.hblkhd, pages * static_cast<Real>(sysconf(_SC_PAGESIZE))};
}

TEST(Repeats, leak_nothing)
{
  const auto round = [](PetscInt k) {
    const bool deep = k % 50 == 0; // large enough for the complement smoother to coarsen
    const System system({.points = spiral(deep ? 900 : 64),
                         .door = static_cast<Door>(k % 4),
                         .nugget = 1,
                         .tolerance = 1e-3,
                         .options = deep ? "" : "-mat_h2_leaf_size 4"});
    const char *options[] = {"", "-pc_h2mg_type multiplicative", "-ksp_type fgmres -pc_h2mg_smoother cg -pc_h2mg_coarse_steps 2"};
    ASSERT_TRUE(converged(solve_random(system, std::string("-ksp_h2_warn 0 ") + options[k % 3])));
    EXPECT_NE(MatH2SetTolerance(system, 2), 0);
  };
  const PetscInt rounds = integer_option("-rounds", 1000);
  for (PetscInt k = 0; k < 12; ++k) round(k), round(50 * (k % 6)); // fills caches and workspace
  // A leak shows in every series of rounds, and the growth of malloc's or MPI's caches only in some.
  const auto allowed = static_cast<Real>(16 * rounds); // half the smallest allocation in each round
  [[maybe_unused]] Real heap_growth = allowed, space_growth = 0;
  for (int series = 0, again = 1; series < 6 && again != 0; ++series) {
    const auto [heap, space] = memory_in_use();
    for (PetscInt k = 0; k < rounds; ++k) round(k);
    heap_growth = std::min(heap_growth, memory_in_use().first - heap), space_growth = memory_in_use().second - space;
    again = heap_growth >= allowed ? 1 : 0;
    ok(MPI_Allreduce(MPI_IN_PLACE, &again, 1, MPI_INT, MPI_MAX, PETSC_COMM_WORLD));
  }
#ifndef PETSCH2_SANITIZE // which holds freed memory back, and finds leaks itself
  EXPECT_LT(heap_growth, allowed);
  EXPECT_LT(space_growth, 4 << 20);
#endif
}

} // namespace
