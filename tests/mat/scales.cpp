// Matrices whose entries, rows or columns differ by many decades. The small ones must be as accurate as without the large ones.
#include "support/checks.hpp"

using namespace support;

namespace {

constexpr PetscInt count = 1000;
const char *const small_leaves = "-mat_h2_leaf_size 32";

using Weight = std::function<Real(PetscInt)>;

Real unweighted(PetscInt)
{
  return 1;
}

struct RowErrors {
  Real mean = 0, worst = 0; // each row against its own norm, in tolerances
};

// Of K D, or of K^T D, for the diagonal D of `weight`.
RowErrors row_errors(const System &system, const Dense &K, bool transposed, const Weight &weight)
{
  constexpr int probes = 2;
  const PetscInt m = transposed ? K.cols : K.rows, n = transposed ? K.rows : K.cols;
  std::vector<Real> errors(m), norms(m);
  for (int probe = 0; probe < probes; ++probe) {
    Values x = Random(probe).values(n);
    std::vector<Real> weights(n);
    for (PetscInt j = 0; j < n; ++j) x[j] *= weights[j] = weight(j);
    Values y = transposed ? transpose_times(system, x) : times(system, x);
    for (PetscInt j = 0; j < K.cols; ++j)
      for (PetscInt i = 0; i < K.rows; ++i) {
        const PetscInt row = transposed ? j : i, col = transposed ? i : j;
        y[row] -= K(i, j) * x[col];
        norms[row] += std::norm(K(i, j) * weights[col]);
      }
    for (PetscInt i = 0; i < m; ++i) errors[i] += std::norm(y[i]);
  }
  RowErrors found;
  for (PetscInt i = 0; i < m; ++i) {
    const Real error = errors[i] == 0 ? 0 : std::sqrt(errors[i] / norms[i]) / system.problem.tolerance;
    found.mean += error * error / static_cast<Real>(m);
    found.worst = std::max(found.worst, error);
  }
  found.mean = std::sqrt(found.mean);
  return found;
}

// The weights undo the sizes of the rows and of the columns, or are 0 for huge ones.
void expect_all_rows_right(const System &system, const Weight &of_rows, const Weight &of_cols)
{
  const Dense K = system.dense();
  EXPECT_LT(entry_count(system), 0.9 * static_cast<Real>(K.values.size())) << "Nothing is compressed, so nothing is tested";
  for (const bool transposed : {false, true}) {
    const RowErrors errors = row_errors(system, K, transposed, transposed ? of_rows : of_cols);
    EXPECT_LE(errors.mean, 2) << (transposed ? "transposed" : "");
    EXPECT_LE(errors.worst, 30) << (transposed ? "transposed" : "");
  }
}

Cloud with_points(Cloud cloud, const Cloud &more)
{
  cloud.coordinates.insert(cloud.coordinates.end(), more.coordinates.begin(), more.coordinates.end());
  return cloud;
}

Real without_added(PetscInt i)
{
  return i < count ? 1 : 0;
}

TEST(Scales, targets_that_moved_by_a_rounding)
{
  for (const auto &[dim, door] : {std::pair(3, Door::named), std::pair(2, Door::named), std::pair(2, Door::block)}) {
    const Cloud sources = cube(count, dim);
    Cloud targets = sources;
    for (Real &x : targets.coordinates) x = x / 0.0254 * 0.0254;
    const System system({.points = targets,
                         .sources = sources,
                         .type = MAT_H2_LAPLACE_3D,
                         .door = door,
                         .nugget = 0,
                         .tolerance = 1e-6,
                         .options = small_leaves});
    const Weight unmoved = [&](PetscInt i) { return std::equal(targets[i], targets[i] + sources.dim, sources[i]) ? 1 : 0; };
    expect_all_rows_right(system, unmoved, unmoved);
  }
}

PetscErrorCode inverse_distance(PetscInt n, const Real r[], Scalar values[], void *)
{
  for (PetscInt i = 0; i < n; ++i) values[i] = named_kernel(MAT_H2_LAPLACE_3D, 1, r[i]);
  return {};
}

TEST(Scales, twins_under_a_table_with_shared_skeletons)
{
  Cloud points = cube(2 * count);
  for (PetscInt i = 0; i < points.size(); i += 4) points[i][0] = points[i + 1][0] + 1e-13, points[i][1] = points[i + 1][1];
  const System system({.points = points, .type = MAT_H2_LAPLACE_3D, .nugget = 0, .tolerance = 1e-6}, false);
  ok(MatH2SetRadialKernel(system, inverse_distance, nullptr));
  ok(system.assemble());
  EXPECT_TRUE(mentions(view_of(system), {"shared"}));
  const Weight single = [](PetscInt i) { return i % 4 < 2 ? 0 : 1; };
  expect_all_rows_right(system, single, single);
}

TEST(Scales, a_huge_entry_in_every_row)
{
  const Formula softened = [](const Site &a, const Site &b) { return 1 / (distance(a, b) + 1e-14); };
  const System system({.points = cube(count), .formula = softened, .nugget = 0, .options = small_leaves});
  const Weight every_other = [](PetscInt i) { return i % 2; };
  expect_all_rows_right(system, every_other, every_other);
}

TEST(Scales, far_points)
{
  const Cloud one{2, {1e4, 1e4}}, several{2, {30, 0, -1e3, 50, -1e3, 900, 1e5, 1e5, 0, -1e7}};
  Cloud crowd = cube(count / 10, 2, 3);
  for (Real &x : crowd.coordinates) x += 1e3;
  for (const Cloud &far : {one, several, crowd})
    for (const MatH2KernelType type : {MAT_H2_THIN_PLATE_SPLINE, MAT_H2_CUBIC, MAT_H2_LAPLACE_3D}) {
      if (type == MAT_H2_LAPLACE_3D && far.size() == crowd.size()) continue; // its rows are neither huge nor tiny
      SCOPED_TRACE(testing::Message() << far.size() << " far points, " << MatH2KernelTypes[type]);
      const System system({.points = with_points(cube(count), far), .type = type, .length = 1, .nugget = 0, .options = small_leaves});
      expect_all_rows_right(system, without_added, without_added);
    }
  for (const Door door : {Door::named, Door::point}) {
    const System system({.points = with_points(cube(count, 2, 2), several),
                         .sources = with_points(cube(count), one),
                         .type = MAT_H2_CUBIC,
                         .door = door,
                         .nugget = 0,
                         .options = small_leaves});
    expect_all_rows_right(system, without_added, without_added);
  }
}

// No sample meets its row, whose rounding alone is over the tolerance of the others.
TEST(Scales, one_target_very_far_away)
{
  const Cloud targets = with_points(cube(count, 2, 2), {2, {1e9, -1e9}});
  const System system({.points = targets, .sources = cube(count), .type = MAT_H2_LINEAR, .nugget = 0, .options = small_leaves});
  expect_all_rows_right(system, without_added, unweighted);
}

TEST(Scales, a_cluster_of_nearly_equal_points)
{
  for (const PetscInt size : {PetscInt{3}, count / 10, count / 2})
    for (const Door door : {Door::named, Door::block}) {
      SCOPED_TRACE(testing::Message() << size << " points");
      Cloud cluster = cube(size, 2, 5).scaled(1e-10);
      for (Real &x : cluster.coordinates) x += 0.3;
      const System system(
          {.points = with_points(cube(count), cluster), .type = MAT_H2_LAPLACE_3D, .door = door, .nugget = 0, .options = small_leaves});
      expect_all_rows_right(system, without_added, without_added);
    }
}

Weight inverse_of(const Weight &weight)
{
  return [=](PetscInt i) { return weight(i) > 0 ? 1 / weight(i) : 1; };
}

Formula weighted(const Weight &left, const Weight &right, MatH2KernelType type, Real length)
{
  return [=](const Site &a, const Site &b) { return left(a.index) * right(b.index) * named_kernel(type, length, distance(a, b)); };
}

// Each pattern takes the rows, the columns of a rectangular matrix, and both sides of a symmetric one, with the kernels by turns.
TEST(Scales, weights_on_rows_and_columns)
{
  const Cloud points = cube(count), random = cube(count, 1, 9);
  const std::vector<std::pair<const char *, Weight>> patterns = {
      {"a few huge", [](PetscInt i) { return i % 100 == 0 ? 1e5 : 1; }},
      {"one huge", [](PetscInt i) { return i == 321 ? 1e20 : 1; }},
      {"zero and tiny", [](PetscInt i) { return i % 3 == 0    ? 0
                                                : i % 50 == 0 ? 1e-8
                                                              : 1; }},
      {"a tiny half", [&](PetscInt i) { return points[i][0] < 0.5 ? 1e-6 : 1; }},
      {"twelve decades", [&](PetscInt i) { return std::pow(1e12, random[i][0]); }}};
  const std::array<std::pair<MatH2KernelType, Real>, 3> kernels = {
      {{MAT_H2_EXPONENTIAL, 0.2}, {MAT_H2_GAUSSIAN, 0.3}, {MAT_H2_LAPLACE_2D, 1}}};
  for (std::size_t turn = 0; turn < patterns.size(); ++turn)
    for (std::size_t sides = 0; sides < 3; ++sides) {
      const auto &[name, pattern] = patterns[turn];
      const auto &[type, length] = kernels[(turn + sides) % 3];
      SCOPED_TRACE(testing::Message() << name << ", " << MatH2KernelTypes[type] << ", sides " << sides);
      const Weight left = sides != 1 ? pattern : unweighted, right = sides != 0 ? pattern : unweighted;
      Problem problem{
          .points = points, .formula = weighted(left, right, type, length), .nugget = 0, .tolerance = 1e-7, .options = small_leaves};
      if (sides == 1) problem.points = cube(2 * count / 3, 2, 4), problem.sources = points;
      if (sides == 2) problem.declared = MAT_SYMMETRIC;
      expect_all_rows_right(System(problem), inverse_of(left), inverse_of(right));
    }
}

TEST(Scales, weights_can_be_scaled_away)
{
  const Cloud points = cube(count);
  const Weight slope = [&](PetscInt i) { return std::pow(1e12, points[i][1]); };
  const System system({.points = points, .formula = weighted(slope, slope, MAT_H2_EXPONENTIAL, 0.2), .nugget = 0, .options = small_leaves});
  const System plain({.points = points, .length = 0.2, .nugget = 0}, false);
  Values inverses;
  for (PetscInt i = 0; i < count; ++i) inverses.emplace_back(1 / slope(i));
  ok(MatDiagonalScale(system, row_vector(system, inverses), column_vector(system, inverses)));
  const Values x = Random(1).values(count);
  EXPECT_LE(relative_distance(times(system, x), plain.direct_sums({x}).products[0]), 1e-9);
}

TEST(Scales, a_few_heavy_points_in_a_definite_matrix)
{
  const Weight heavy = [](PetscInt i) { return i % 100 == 0 ? 1e5 : 1; };
  const System system({.points = cube(count),
                       .formula = weighted(heavy, heavy, MAT_H2_EXPONENTIAL, 0.2),
                       .declared = MAT_SPD,
                       .nugget = 1,
                       .options = small_leaves});
  expect_all_rows_right(system, inverse_of(heavy), inverse_of(heavy));
}

// Rows that are small because no source is near are not worth their relative accuracy.
TEST(Scales, targets_out_of_range_cost_nothing)
{
  Problem problem{.points = grid(2 * count).scaled(3),
                  .sources = cube(count),
                  .type = MAT_H2_GAUSSIAN,
                  .length = 0.05,
                  .nugget = 0,
                  .options = "-mat_h2_leaf_size 32 -mat_h2_eta 2.9"};
  const System named(problem);
  problem.door = Door::block;
  EXPECT_LE(entry_count(System(problem)), 1.1 * entry_count(named));
}

// Collocation on a cube. The single layers of three faces scale with its side, and the double layers of the others do not.
TEST(Scales, a_mixed_boundary_problem_in_any_unit)
{
  constexpr PetscInt cells = 14;
  const Cloud face = grid(cells * cells);
  for (const Real side : {1.0, 1e-6, 1e6}) {
    const Real h = side / cells;
    Cloud points = cube(6 * face.size(), 3);
    for (PetscInt i = 0; i < points.size(); ++i) {
      points[i][i % 3] = side * static_cast<Real>(i % 2);
      for (const PetscInt k : {0, 1}) points[i][(i + 1 + k) % 3] = side * face[i / 6][k] + h / 2;
    }
    const auto is_dirichlet = [](PetscInt i) { return i % 6 < 3; };
    const Formula layers = [&](const Site &a, const Site &b) -> Scalar {
      if (a.index == b.index) return is_dirichlet(b.index) ? 0.28 * h : 0.5;
      const Real height = (a.x[b.index % 3] - b.x[b.index % 3]) * (b.index % 2 == 0 ? 1 : -1), r = distance(a, b);
      return h * h / (4 * PETSC_PI * r) * (is_dirichlet(b.index) ? 1 : -height / (r * r));
    };
    SCOPED_TRACE(testing::Message() << "side " << side);
    const System system({.points = points, .formula = layers, .nugget = 0, .tolerance = 1e-5, .options = small_leaves});
    const Values b(points.size(), 1);
    const Solution solution = Solver(system, "-ksp_rtol 1e-8").solve(b);
    EXPECT_GT(solution.reason, 0) << solution.failure;
    EXPECT_LE(relative_distance(system.direct_sums({solution.x}).products[0], b), 3e-5);
  }
}

} // namespace
