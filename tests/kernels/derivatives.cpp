// Gradients and dipoles, against direct sums of the derivatives' closed forms, or of differences of the kernel.
#include "kernels/twin.hpp"

using namespace support;

namespace {

using Derivative = std::array<Scalar, 3>; // f, f' and f''
using Profile = std::function<Derivative(Real)>;

struct Field {
  Cloud targets, sources;
  Profile profile;
  std::function<void(Mat)> set_kernel;
  std::optional<Cloud> target_normals{}, source_normals{};
  std::vector<Real> map{};
  Real tolerance = 1e-9;

  std::array<Real, 4> mapped(const std::function<Real(PetscInt)> &component) const
  {
    std::array<Real, 4> result{};
    for (PetscInt k = 0; k < targets.dim; ++k)
      for (PetscInt l = 0; l < targets.dim; ++l) result.at(k) += (map.empty() ? (k == l ? 1 : 0) : map[k * targets.dim + l]) * component(l);
    return result;
  }

  // Differentiated at the target along `along`, unless that is null.
  Scalar entry(PetscInt i, const Real *along, PetscInt j) const
  {
    const auto inner = [](const auto &u, const auto &v) { return u[0] * v[0] + u[1] * v[1] + u[2] * v[2] + u[3] * v[3]; };
    const auto d = mapped([&](PetscInt k) { return targets[i][k] - sources[j][k]; });
    const Real r = std::sqrt(inner(d, d));
    if (along == nullptr && !source_normals) return profile(r)[0];
    if (r == 0) return 0;
    const auto a = mapped([&](PetscInt k) { return along != nullptr ? along[k] : 0; });
    const auto b = mapped([&](PetscInt k) { return source_normals ? (*source_normals)[j][k] : 0; });
    const auto [value, slope, curvature] = profile(r);
    if (along == nullptr || !source_normals) return slope * (inner(a, d) - inner(b, d)) / r;
    return -(curvature - slope / r) * inner(a, d) * inner(b, d) / (r * r) - slope / r * inner(a, b);
  }

  Held<Mat> matrix() const
  {
    Held<Mat> A;
    ok(PetscH2InitializePackage());
    ok(MatCreate(PETSC_COMM_WORLD, A.out()));
    ok(MatSetSizes(A, PETSC_DECIDE, PETSC_DECIDE, targets.size(), sources.size()));
    ok(MatSetType(A, MATH2));
    ok(MatSetUp(A));
    ok(MatH2SetPoints(A, targets.dim, targets[first_row(A)], sources[first_column(A)]));
    set_kernel(A);
    if (!map.empty()) ok(MatH2SetCoordinateMap(A, map.data()));
    ok(MatH2SetNormals(A, target_normals ? (*target_normals)[first_row(A)] : nullptr,
                       source_normals ? (*source_normals)[first_column(A)] : nullptr));
    ok(MatH2SetTolerance(A, tolerance));
    return A;
  }

  Held<Mat> gradient(PetscBool with_values) const
  {
    Held<Mat> G;
    ok(MatH2CreateGradient(matrix(), with_values, G.out()));
    ok(assemble(G));
    return G;
  }

  Dense dense() const
  {
    return Dense(targets.size(), sources.size()).for_each([&](PetscInt i, PetscInt j, Scalar &value) {
      value = entry(i, target_normals ? (*target_normals)[i] : nullptr, j);
    });
  }

  // The larger of the relative errors of the values and of the gradients, at some of the targets.
  Real gradient_error(Mat G, PetscBool with_values, PetscInt step = 1) const
  {
    const PetscInt dim = targets.dim, rows = dim + (with_values ? 1 : 0);
    const Values q = Random(2).values(sources.size()), all = times(G, q);
    std::array<Values, 2> found, expected;
    for (PetscInt i = 0; i < targets.size(); i += step)
      for (PetscInt axis = dim - rows; axis < dim; ++axis) {
        std::array<Real, 4> along{};
        if (axis >= 0) along.at(axis) = 1;
        Scalar sum = 0;
        for (PetscInt j = 0; j < sources.size(); ++j) sum += entry(i, axis >= 0 ? along.data() : nullptr, j) * q[j];
        expected.at(axis >= 0 ? 1 : 0).push_back(sum);
        found.at(axis >= 0 ? 1 : 0).push_back(all[rows * (i + 1) - dim + axis]);
      }
    return std::max(relative_distance(found[0], expected[0]), relative_distance(found[1], expected[1]));
  }
};

Cloud normals_for(const Cloud &points, std::uint64_t seed = 5)
{
  Cloud normals = points;
  Random random(seed);
  for (Real &component : normals.coordinates) component = random.normal();
  return normals;
}

std::function<void(Mat)> by_name(MatH2KernelType type, Real length = 1, Real parameter = PETSC_DECIDE)
{
  return [=](Mat A) {
    ok(MatH2SetNamedKernel(A, type, length));
    ok(MatH2SetKernelParameter(A, parameter));
  };
}

std::function<void(Mat)> by_function(const Profile &profile)
{
  const auto values = [](PetscInt n, const Real r[], Scalar found[], void *context) {
    std::transform(r, r + n, found, [&](Real distance) { return (*static_cast<const Profile *>(context))(distance)[0]; });
    return PetscErrorCode{};
  };
  return [values, &profile](Mat A) { ok(MatH2SetRadialKernel(A, values, const_cast<Profile *>(&profile))); };
}

const Profile coulomb = [](Real r) -> Derivative {
  const Real f = r > 0 ? 1 / (4 * PETSC_PI * r) : 0;
  return r > 0 ? Derivative{f, -f / r, 2 * f / (r * r)} : Derivative{};
};
const Profile bell = [](Real r) -> Derivative {
  const Real f = std::exp(-8 * r * r);
  return {f, -16 * r * f, (256 * r * r - 16) * f};
};
const Profile cusp = [](Real r) -> Derivative {
  const Scalar rate = scalar(-4, 9), f = std::exp(rate * r);
  return {f, rate * f, rate * rate * f};
};
const Profile plate = [](Real r) -> Derivative {
  const Real logarithm = r > 0 ? std::log(r) : 0;
  return {r * r * logarithm, r * (2 * logarithm + 1), 2 * logarithm + 3};
};

// By central differences of the sixth order, which keep clear of 0 and of the end of a compact support.
Profile differences_of(MatH2KernelType type, Real parameter, Real length)
{
  const bool is_green = type == MAT_H2_YUKAWA || type == MAT_H2_HELMHOLTZ_3D;
  return [=](Real r) -> Derivative {
    const bool is_compact = type == MAT_H2_SPHERICAL || type == MAT_H2_WENDLAND;
    const Real s = r / length, h = std::min({s / 100, 0.01, is_compact ? std::abs(s - 1) / 4 : 1});
    std::array<Real, 7> at{};
    std::array<Scalar, 7> f{};
    for (int k = 0; k < 7; ++k) at.at(k) = s + (k - 3) * h;
    ok(MatH2EvaluateNamedKernel(type, parameter, 7, at.data(), f.data()));
    for (Scalar &value : f) value /= is_green ? length : 1;
    if (r == 0) return {f[3]};
    return {f[3], (45.0 * (f[4] - f[2]) - 9.0 * (f[5] - f[1]) + f[6] - f[0]) / (60 * h * length),
            (270.0 * (f[4] + f[2]) - 27.0 * (f[5] + f[1]) + 2.0 * (f[6] + f[0]) - 490.0 * f[3]) / (180 * h * h * length * length)};
  };
}

TEST(Derivatives, of_every_named_kernel_match_its_differences)
{
  std::vector<std::pair<MatH2KernelType, Real>> kernels = {{MAT_H2_RATIONAL_QUADRATIC, 0.3},
                                                           {MAT_H2_WENDLAND, 0},
                                                           {MAT_H2_WENDLAND, 2},
                                                           {MAT_H2_WENDLAND, 3},
                                                           {MAT_H2_MATERN, 0.3},
                                                           {MAT_H2_MATERN, 2.2},
                                                           {MAT_H2_MATERN, 4.5}};
  for (int type = 0; type < MAT_H2_ROTNE_PRAGER; ++type)
    if (is_complex || (type != MAT_H2_HELMHOLTZ_2D && type != MAT_H2_HELMHOLTZ_3D))
      kernels.emplace_back(static_cast<MatH2KernelType>(type), PETSC_DECIDE);
  const Cloud points = cube(13, 3);
  for (const auto &[type, parameter] : kernels) {
    const Real length = type == MAT_H2_LAPLACE_2D || type == MAT_H2_LAPLACE_3D ? 1 : 0.7;
    Field field{points, points, differences_of(type, parameter, length), by_name(type, length, parameter)};
    EXPECT_LT(field.gradient_error(field.gradient(PETSC_TRUE), PETSC_TRUE), 1e-9) << MatH2KernelTypes[type] << " " << parameter;
    field.source_normals = normals_for(points);
    EXPECT_LT(field.gradient_error(field.gradient(PETSC_TRUE), PETSC_TRUE), 1e-7) << MatH2KernelTypes[type] << " " << parameter;
  }
}

TEST(Derivatives, along_normals_are_right_in_every_operation)
{
  for (const PetscInt dim : {1, 3, 4})
    for (const auto &[at_targets, at_sources] : {std::pair(false, true), std::pair(true, false), std::pair(true, true)}) {
      const Cloud points = cube(150, dim);
      Field field{points, points, bell, by_name(MAT_H2_GAUSSIAN, 0.25)};
      if (at_targets) field.target_normals = normals_for(points);
      if (at_sources) field.source_normals = normals_for(points);
      if (dim == 3) field.map = {1, 0.5, 0, 0, 2, 0, 0.3, 0, 0.7};
      const Held<Mat> A = field.matrix();
      ok(MatH2SetLeafSize(A, 24));
      ok(assemble(A));
      const Dense dense = field.dense();
      EXPECT_TRUE(equals(A, dense)) << dim;
      EXPECT_FALSE(is_spd(A));

      Held<Mat> part;
      ok(MatCreateSubMatrix(A, index_set(stride(0, 150, 2)), index_set(stride(3, 90)), MAT_INITIAL_MATRIX, part.out()));
      ok(MatH2SetNamedKernel(part, MAT_H2_GAUSSIAN, 0.25)); // which maps the points again
      ok(MatH2SetCoordinateMap(part, field.map.empty() ? nullptr : field.map.data()));
      ok(assemble(part));
      EXPECT_TRUE(equals(part, part_of(dense, stride(0, 150, 2), stride(3, 90))));

      field.target_normals = field.source_normals = std::nullopt;
      const Held<Mat> plain = field.matrix();
      ok(assemble(plain));
      ok(MatAXPY(A, 2, plain, DIFFERENT_NONZERO_PATTERN));
      EXPECT_TRUE(equals(A, field.dense().for_each([&](PetscInt i, PetscInt j, Scalar &value) { value = dense(i, j) + 2.0 * value; })));
    }
}

TEST(Derivatives, meet_the_tolerance_on_even_and_uneven_points)
{
  const auto expect_within_tolerance = [](Field field, const char *name, const char *shown = "") {
    for (const PetscBool with_dipoles : {PETSC_FALSE, PETSC_TRUE}) {
      if (with_dipoles) field.source_normals = normals_for(field.sources);
      const PetscBool with_values = with_dipoles ? PETSC_FALSE : PETSC_TRUE;
      const Held<Mat> G = field.gradient(with_values);
      EXPECT_LT(field.gradient_error(G, with_values, field.targets.size() / 40), 3 * field.tolerance) << name << " " << with_dipoles;
      EXPECT_TRUE(mentions(view_of(static_cast<Mat>(G)), {shown})) << name;
    }
  };
  const PetscInt n = many();
  expect_within_tolerance({cube(n), cube(n), plate, by_name(MAT_H2_THIN_PLATE_SPLINE)}, "even", "shared skeletons");
  expect_within_tolerance({towns(n), cube(n / 2), bell, by_name(MAT_H2_GAUSSIAN, 0.25), {}, {}, {1, 0.5, 0, 2}}, "towns");
  expect_within_tolerance({cauchy(n / 2), cauchy(n / 2), plate, by_name(MAT_H2_THIN_PLATE_SPLINE)}, "outliers");
  expect_within_tolerance({sphere(n).scaled(1e-9), sphere(n).scaled(1e-9), coulomb, by_name(MAT_H2_LAPLACE_3D), {}, {}, {}, 1e-6}, "tiny");
  expect_within_tolerance({clusters(n / 2), clusters(n / 2), cusp, by_function(cusp)}, "function");
}

// Where a difference of the function's values has no digits left.
TEST(Derivatives, of_a_function_are_right_between_close_points)
{
  for (const Profile *profile : {&bell, &cusp, &plate, &coulomb})
    for (const Real gap : {0.3, 1e-2, 1e-5, 1e-11}) {
      const Cloud targets{2, {0, 0}}, sources{2, {0.6 * gap, 0.8 * gap, 1, 1}};
      Field field{targets, sources, *profile, by_function(*profile)};
      EXPECT_LT(field.gradient_error(field.gradient(PETSC_FALSE), PETSC_FALSE), 1e-7) << gap; // a bell is flat at both sources
      field.source_normals = normals_for(sources);
      EXPECT_LT(field.gradient_error(field.gradient(PETSC_FALSE), PETSC_FALSE), 1e-9) << gap;
    }
}

TEST(Derivatives, of_a_tail_are_those_of_its_polynomial)
{
  const Cloud points = cube(60).scaled(7), others = cube(5, 2, 9);
  const Held<Mat> A = Field{points, points, {}, by_name(MAT_H2_QUINTIC)}.matrix();
  ok(MatH2SetTail(A, 2));
  ok(assemble(A));
  const auto polynomial = [](const Real *p) { return Values{1 + p[0] * (2 + p[1]) - p[1] * p[1], 2 + p[1], p[0] - 2 * p[1]}; };
  Values f, expected, coefficients(6);
  for (PetscInt i = 0; i < points.size(); ++i) f.push_back(polynomial(points[i])[0]);
  ok(MatH2RecoverTail(A, row_vector(A, f), column_vector(A, Values(60)), coefficients.data()));
  for (const PetscBool with_values : {PETSC_TRUE, PETSC_FALSE}) {
    expected.clear();
    for (PetscInt i = 0; i < others.size(); ++i)
      for (PetscInt k = with_values ? 0 : 1; k < 3; ++k) expected.push_back(polynomial(others[i])[k]);
    Values found(expected.size());
    Held<Vec> y;
    ok(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, static_cast<PetscInt>(found.size()), found.data(), y.out()));
    ok(MatH2AddTailGradient(A, with_values, coefficients.data(), others[0], y));
    EXPECT_LT(relative_distance(found, expected), 1e-12);
  }
}

TEST(Derivatives, that_do_not_exist_are_refused)
{
  const Cloud points = cube(30, 3);
  Field field{points, points, coulomb, by_name(MAT_H2_LAPLACE_3D), normals_for(points)};
  Held<Mat> G, A = field.matrix();
  EXPECT_TRUE(fails(MatH2CreateGradient(A, PETSC_FALSE, G.out()), PETSC_ERR_SUP, {"derivatives already"}));
  const auto unit = [](PetscInt, Real[], Real[], void *) { return Scalar(1); };
  ok(MatH2SetPointKernel(A, unit, nullptr));
  EXPECT_TRUE(fails(assemble(A), PETSC_ERR_SUP, {"radial function", "point callback"}));
  ok(MatH2SetNormals(A, nullptr, nullptr));
  ok(assemble(A));
  ok(MatScale(A, 2));
  EXPECT_TRUE(fails(MatH2CreateGradient(A, PETSC_FALSE, G.out()), PETSC_ERR_ARG_WRONGSTATE, {"changed by an operation"}));
  (*field.target_normals)[29][1] = NAN;
  EXPECT_TRUE(fails(MatH2SetNormals(A, (*field.target_normals)[first_row(A)], nullptr), PETSC_ERR_FP, {"target normal of point 29"}));
  field.target_normals.reset();
  EXPECT_TRUE(fails(MatH2SetNormals(field.gradient(PETSC_TRUE), nullptr, nullptr), PETSC_ERR_SUP, {"keeps its directions"}));
}

} // namespace
