// Products against direct sums, over tolerances, geometries, kernels and the ways to give and keep them.
#include "support/checks.hpp"

using namespace support;

namespace {

struct Shape {
  const char *name;
  Cloud (*make)(PetscInt n);
  Real compresses_down_to = 0; // the tolerance below which so few points leave the ranks full
  const char *options = "";
};

const std::vector<Shape> shapes = {{"grid", [](PetscInt n) { return grid(n); }, 1e-9},
                                   {"clusters", [](PetscInt n) { return clusters(n); }},
                                   {"curve", [](PetscInt n) { return spiral(n, 3); }},
                                   {"surface", [](PetscInt n) { return sphere(2 * n); }, 1e-9},
                                   {"volume", [](PetscInt n) { return cube(3 * n, 3); }, 1e-6, " -mat_h2_leaf_size 64"},
                                   {"volumes_apart", [](PetscInt n) { return clusters(n, 3); }},
                                   {"line", [](PetscInt n) { return cube(n, 1); }},
                                   {"five_dimensions", [](PetscInt n) { return clusters(2 * n, 5); }}};

class Accuracy : public testing::TestWithParam<std::size_t> {
protected:
  // Nothing tightens the tolerance or adds to the norm: there is no nugget, and definiteness is not kept.
  static Problem problem(PetscInt n, MatH2KernelType type)
  {
    const Shape &shape = shapes[GetParam()];
    return {.points = shape.make(n),
            .type = type,
            .length = 0.2,
            .nugget = 0,
            .options = "-mat_h2_keep_definite false" + std::string(shape.options)};
  }

  // Successive calls alternate the storage, and so does the tolerance. With -exhaustive 1, each takes both.
  void expect_tolerances_met(Problem definition)
  {
    static const bool exhaustive = integer_option("-exhaustive", 0) != 0;
    const System system(std::move(definition), false);
    const ProductCheck check(system);
    const Real dense_entries = std::pow(system.rows(), 2) / (system.problem.formula ? 1 : 2); // the others are symmetric
    ++turn_;
    for (const Real tolerance : {1e-3, 1e-6, 1e-9, 1e-12})
      for (int repeat = 0; repeat < (exhaustive ? 2 : 1); ++repeat) {
        const MatH2StorageType storage = ++turn_ % 2 == 0 ? MAT_H2_STORAGE_STORED : MAT_H2_STORAGE_ON_THE_FLY;
        SCOPED_TRACE(testing::Message() << MatH2KernelTypes[system.problem.type] << ", " << MatH2StorageTypes[storage]);
        Real measured = 1;
        ok(MatH2SetTolerance(system, tolerance));
        ok(MatH2SetStorage(system, storage));
        ok(system.assemble());
        ok(MatH2GetMeasuredError(system, &measured));
        EXPECT_LE(check.error(), tolerance) << "Assembly measured " << measured;
        EXPECT_LE(measured, tolerance);
        if (tolerance < shapes[GetParam()].compresses_down_to) continue;
        EXPECT_LT(entry_count(system), 0.9 * dense_entries) << "Nothing is compressed at " << tolerance << ", so nothing is tested";
      }
  }

private:
  std::size_t turn_ = GetParam();
};

TEST_P(Accuracy, named_kernels)
{
  for (int type = 0; type <= (is_complex ? MAT_H2_HELMHOLTZ_3D : MAT_H2_LAPLACE_2D); ++type)
    expect_tolerances_met(problem(1250, static_cast<MatH2KernelType>(type)));
}

TEST_P(Accuracy, callbacks)
{
  Problem symmetric = problem(625, MAT_H2_LAPLACE_3D), skewed = problem(625, MAT_H2_MATERN32), weighted = skewed;
  symmetric.door = Door::block, symmetric.declared = MAT_SYMMETRIC;
  skewed.door = Door::point, weighted.door = Door::data;
  skewed.formula = [](const Site &a, const Site &b) { return scalar(a.x[0] - b.x[0], 0.1) / (0.01 + distance(a, b)); };
  weighted.formula = [](const Site &a, const Site &b) { return static_cast<Real>(1 + b.index % 7) * std::exp(-5 * distance(a, b)); };
  for (Problem *definition : {&symmetric, &skewed, &weighted}) {
    definition->options += " -mat_h2_leaf_size 40";
    expect_tolerances_met(*definition);
  }
}

INSTANTIATE_TEST_SUITE_P(On, Accuracy, testing::Range<std::size_t>(0, shapes.size()),
                         [](const auto &shape) { return shapes[shape.param].name; });

TEST(Compression, memory_follows_the_tolerance_and_symmetry_halves_it)
{
  const auto entries = [](Real tolerance, std::optional<MatOption> declared) {
    return entry_count(System({.points = cube(many()), .door = Door::block, .declared = declared, .tolerance = tolerance}));
  };
  const Real general = entries(1e-3, {}), symmetric = entries(1e-3, MAT_SYMMETRIC);
  EXPECT_LT(general, 0.6 * std::pow(many(), 2));
  EXPECT_LT(symmetric, 0.6 * general);
  EXPECT_LT(symmetric, entries(1e-9, MAT_SYMMETRIC));
}

TEST(Compression, a_matrix_with_more_than_two_billion_entries)
{
  constexpr PetscInt n = 70000;
  const System system({.points = cube(n, 1), .options = "-mat_h2_memory_limit 1000"});
  const Values x = Random(1).values(n), y = times(system, x);
  for (const PetscInt i : {PetscInt{0}, n / 2, n - 1}) {
    Scalar sum = 0;
    for (PetscInt j = 0; j < n; ++j) sum += system.entry(i, j) * x[j];
    EXPECT_LE(std::abs(y[i] - sum), 1e-8 * norm(y) / std::sqrt(n));
  }
  EXPECT_TRUE(converged(Solver(system).solve(y)));
  Held<Mat> dense;
  EXPECT_TRUE(fails(MatConvert(system, MATDENSE, MAT_INITIAL_MATRIX, dense.out()), PETSC_ERR_MEM, {"-mat_h2_memory_limit"}));
}

// A column's entries near the diagonal lie in a near block, so they show the polynomials alone.
TEST(Compression, short_polynomials_are_far_within_the_tolerance_and_the_same_in_all_products)
{
  constexpr PetscInt n = 6000;
  for (const Real tolerance : {1e-6, 1e-9}) {
    Problem problem{.points = cube(n, 1), .length = 1e-3, .nugget = 1, .tolerance = tolerance, .options = "-mat_h2_storage on_the_fly"};
    const System system(problem);
    Values unit(n);
    unit[0] = 1;
    const Values column = times(system, unit);
    Real error = 0;
    for (PetscInt i = 1; i < n; ++i)
      if (std::abs(system.entry(i, 0)) > 0.5) error = std::max(error, std::abs(column[i] / system.entry(i, 0) - 1.0));
    EXPECT_GT(error, tolerance * 1e-5);
    EXPECT_LT(error, tolerance * 1e-2);

    const Values x = Random(1).values(n), y = times(system, x);
    Held<Mat> Y;
    ok(MatMatMult(system, dense_block(column_vector(system), {x, x}), MAT_INITIAL_MATRIX, PETSC_DEFAULT, Y.out()));
    EXPECT_LE(relative_distance(entries_of(Y).column(1), y), 1e-14);
    problem.options = "-mat_h2_storage stored";
    EXPECT_LE(relative_distance(times(System(problem), x), y), 1e-14);
  }
}

TEST(Compression, a_small_callback_is_asked_for_little_more_than_all_its_entries)
{
  for (const PetscInt n : {60, 400, 1200})
    for (const std::optional<MatOption> declared : {std::optional(MAT_SPD), std::optional<MatOption>()}) {
      const Formula single_layer = [=](const Site &a, const Site &b) { return a.index == b.index ? 2 * std::sqrt(n) : 1 / distance(a, b); };
      const System system({.points = sphere(n), .formula = single_layer, .declared = declared, .nugget = 0, .tolerance = 1e-6});
      const auto asked = [&] { return sum_over(PETSC_COMM_WORLD, static_cast<Real>(system.entries_asked)) / std::pow(n, 2); };
      EXPECT_LE(asked(), 1) << n << " points";
      ok(Solver(system).set_up());
      EXPECT_LE(asked(), 1.3) << n << " points";
      EXPECT_LE(ProductCheck(system).error(), 1e-6);
    }
}

// Ranks on a curve are about 10, and so near blocks must be small too.
TEST(Compression, a_callback_on_a_curve_stores_few_entries)
{
  constexpr PetscInt n = 11000;
  const Formula logarithm = [](const Site &a, const Site &b) { return a.index == b.index ? 10 : -std::log(distance(a, b)); };
  const System system({.points = spiral(n), .formula = logarithm, .declared = MAT_SYMMETRIC, .nugget = 0, .tolerance = 1e-6});
  EXPECT_LE(entry_count(system), 80 * n);
  const Values x = Random(1).values(n), y = times(system, x);
  for (const PetscInt i : {PetscInt{0}, n / 2, n - 1}) {
    Scalar sum = 0;
    for (PetscInt j = 0; j < n; ++j) sum += system.entry(i, j) * x[j];
    EXPECT_LE(std::abs(y[i] - sum), 1e-5 * norm(y) / std::sqrt(n));
  }
}

TEST(Compression, a_periodic_callback_costs_about_what_a_plain_one_does)
{
  constexpr PetscInt n = 2600;
  const auto system_with = [](PetscInt periodic_axes, Real length) {
    const Formula exponential = [=](const Site &a, const Site &b) {
      Real square = 0;
      for (PetscInt k = 0; k < 2; ++k) {
        const Real d = a.x[k] - b.x[k], chord = k < periodic_axes ? std::sin(PETSC_PI * d) / PETSC_PI : d;
        square += chord * chord;
      }
      return std::exp(-std::sqrt(square) / length);
    };
    return Problem{.points = cube(n), .formula = exponential, .declared = MAT_SPD, .tolerance = 1e-6, .options = "-mat_h2_leaf_size 40"};
  };
  for (const auto &[axes, length] : {std::pair(2, 0.1), std::pair(1, 0.01)}) {
    const System periodic(system_with(axes, length)), plain(system_with(0, length));
    const auto asked = [](const System &system) { return sum_over(PETSC_COMM_WORLD, static_cast<Real>(system.entries_asked)); };
    EXPECT_LE(asked(periodic), 2 * asked(plain));
    EXPECT_LE(entry_count(periodic), 2 * entry_count(plain));
    expect_right(periodic);
  }
}

TEST(Compression, automatic_storage_never_puts_a_callback_into_a_product)
{
  const System system({.points = cube(1000), .door = Door::block});
  const std::int64_t asked = system.entries_asked;
  times(system, Values(1000, 1));
  EXPECT_EQ(system.entries_asked, asked);
}

} // namespace
