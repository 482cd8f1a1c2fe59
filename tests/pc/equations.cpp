// Integral equations of each kind, which the cycle must solve in fewer iterations than no preconditioner, and with no large top level.
// With real scalars, each kernel is its real part, which has resonances. -unknowns sets the size.
#include "support/checks.hpp"

#include <array>
#include <map>
#include <numbers>

using namespace support;
using std::numbers::pi;

namespace {

using Vector3 = std::array<Real, 3>;

Vector3 difference(const Vector3 &a, const Vector3 &b)
{
  return {a[0] - b[0], a[1] - b[1], a[2] - b[2]};
}

Real inner(const Vector3 &a, const Vector3 &b)
{
  return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

Scalar phase(Real angle)
{
  return scalar(std::cos(angle), std::sin(angle));
}

// The Rao-Wilton-Glisson functions on the edges of a cube's faces, cut into 2 n^2 triangles each and blown up to the unit sphere.
class EdgeFunctions {
public:
  explicit EdgeFunctions(int n)
  {
    for (int face = 0; face < 6; ++face)
      for (int i = 0; i < n; ++i)
        for (int j = 0; j < n; ++j) {
          const auto corner = [&](int right, int up) {
            Vector3 x{static_cast<Real>(face < 3 ? n : -n), 2.0 * (i + right) - n, 2.0 * (j + up) - n};
            std::rotate(x.begin(), x.begin() + face % 3, x.end());
            const Real radius = std::sqrt(inner(x, x));
            return Vector3{x[0] / radius, x[1] / radius, x[2] / radius};
          };
          add_triangle({corner(0, 0), corner(1, 0), corner(1, 1)});
          add_triangle({corner(0, 0), corner(1, 1), corner(0, 1)});
        }
  }

  // The integral of green(r) / r times (f_i . f_j - div f_i div f_j / k^2), by the centroid rule.
  template <class Green>
  Scalar entry(PetscInt i, PetscInt j, Real squared_wavenumber, Green &&green) const
  {
    Scalar sum = 0;
    for (const Half &a : halves_[i])
      for (const Half &b : halves_[j]) {
        const Vector3 apart = difference(a.centroid, b.centroid);
        const Real r = a.centroid == b.centroid ? a.mean_distance : std::sqrt(inner(apart, apart));
        sum += green(r) / r * (inner(a.current, b.current) - a.charge * b.charge / squared_wavenumber);
      }
    return sum;
  }

  Cloud midpoints{3};

private:
  // A function's integrals over one of its two triangles.
  struct Half {
    Vector3 centroid, current;
    Real charge, mean_distance; // the second is the harmonic mean between the triangle's points
  };

  void add_triangle(const std::array<Vector3, 3> &corners)
  {
    const Vector3 u = difference(corners[1], corners[0]), v = difference(corners[2], corners[0]);
    const Real area = std::sqrt(inner(u, u) * inner(v, v) - inner(u, v) * inner(u, v)) / 2;
    Vector3 centroid;
    for (int k = 0; k < 3; ++k) centroid[k] = corners[0][k] + (u[k] + v[k]) / 3;
    for (int free = 0; free < 3; ++free) {
      const Vector3 &a = corners[(free + 1) % 3], &b = corners[(free + 2) % 3], arm = difference(centroid, corners[free]);
      const auto [edge, is_new] = edges_.try_emplace(std::minmax(a, b), halves_.size());
      if (is_new) {
        halves_.emplace_back();
        midpoints.add({(a[0] + b[0]) / 2, (a[1] + b[1]) / 2, (a[2] + b[2]) / 2});
      }
      const Real flux = (is_new ? 1 : -1) * std::sqrt(inner(difference(a, b), difference(a, b)));
      const Vector3 current{flux * arm[0] / 2, flux * arm[1] / 2, flux * arm[2] / 2};
      halves_[edge->second][is_new ? 0 : 1] = {centroid, current, flux, std::sqrt(area) / 2.83};
    }
  }

  std::map<std::pair<Vector3, Vector3>, std::size_t> edges_;
  std::vector<std::array<Half, 2>> halves_;
};

EdgeFunctions edge_functions()
{
  return EdgeFunctions(static_cast<int>(std::lround(std::sqrt(static_cast<Real>(integer_option("-unknowns", 1800)) / 18))));
}

// The points of a square grid of this spacing that lie in the unit disc.
Cloud disc_grid(Real h)
{
  Cloud disc;
  const auto half = static_cast<int>(1 / h);
  for (int i = -half; i <= half; ++i)
    for (int j = -half; j <= half; ++j)
      if (std::hypot(i * h, j * h) < 1) disc.add({i * h, j * h});
  return disc;
}

// A starfish, with the derivatives of its points along the trapezoidal rule's steps.
struct Starfish {
  Cloud points, steps;

  explicit Starfish(PetscInt n)
  {
    for (PetscInt i = 0; i < n; ++i) {
      const Real dt = 2 * pi / static_cast<Real>(n), t = dt * static_cast<Real>(i);
      const Real radius = 1 + 0.3 * std::cos(5 * t), slope = -1.5 * std::sin(5 * t);
      points.add({radius * std::cos(t), radius * std::sin(t)});
      steps.add({dt * (slope * std::cos(t) - radius * std::sin(t)), dt * (slope * std::sin(t) + radius * std::cos(t))});
    }
  }

  Real weight(PetscInt i) const { return std::hypot(steps[i][0], steps[i][1]); }

  // Helmholtz's single layer; on the diagonal, with the corrected trapezoidal rule.
  Scalar single_layer(Real k, const Site &a, const Site &b) const
  {
    const Real s = k * (a.index == b.index ? weight(b.index) / (2 * pi) : distance(a, b));
    return weight(b.index) * scalar(-y0(s), j0(s)) / 4.0;
  }

  Scalar double_layer(Real k, const Site &a, const Site &b) const
  {
    const Real r = distance(a, b), across = (a.x[0] - b.x[0]) * steps[b.index][1] - (a.x[1] - b.x[1]) * steps[b.index][0];
    return a.index == b.index ? Scalar(0) : k * across / (4 * r) * scalar(-y1(k * r), j1(k * r));
  }
};

void expect_helpful_cycle(Problem problem, PetscInt most)
{
  problem.nugget = 0;
  const System A(std::move(problem));
  const Values b = Random(1).values(A.rows());
  const Solver solver(A, "-ksp_rtol 1e-8");
  const Solution solution = solver.solve(b);
  testing::Test::RecordProperty("unknowns", static_cast<int>(A.rows()));
  testing::Test::RecordProperty("iterations", static_cast<int>(solution.iterations));
  EXPECT_GT(solution.reason, 0) << solution.failure;
  EXPECT_LE(solution.iterations, most);
  EXPECT_GE(solution.levels, 2);
  EXPECT_FALSE(mentions(view_of(solver.pc()), {"large top"}));

  Values rows, residuals; // every twentieth, from the formula itself
  for (PetscInt i = 0; i < A.rows(); i += 20) {
    Scalar sum = 0;
    for (PetscInt j = 0; j < A.cols(); ++j) sum += A.entry(i, j) * solution.x[j];
    rows.push_back(b[i]);
    residuals.push_back(sum);
  }
  EXPECT_LE(relative_distance(residuals, rows), 1e-6);
  const std::string as_long = "-ksp_rtol 1e-8 -pc_type none -ksp_max_it " + std::to_string(solution.iterations);
  EXPECT_GT(Solver(A, as_long).solve(b).residual, 1e-8);
}

// Its currents with no divergence give it eigenvalues of one sign, and all others of the opposite one, on every scale.
TEST(Equations, maxwells_electric_field_on_a_sphere)
{
  constexpr Real k = 3;
  const EdgeFunctions rwg = edge_functions();
  const auto entry = [&](const Site &a, const Site &b) { return rwg.entry(a.index, b.index, k * k, [&](Real r) { return phase(k * r); }); };
  expect_helpful_cycle({.points = rwg.midpoints, .formula = entry, .declared = MAT_SYMMETRIC}, 20);
}

TEST(Equations, maxwells_electric_field_at_an_imaginary_frequency)
{
  const EdgeFunctions rwg = edge_functions();
  const auto entry = [&](const Site &a, const Site &b) { return rwg.entry(a.index, b.index, -1, [](Real r) { return std::exp(-r); }); };
  expect_helpful_cycle({.points = rwg.midpoints, .formula = entry, .declared = MAT_SPD}, 20);
}

// With 6,000 unknowns, the wavenumber is 30.
TEST(Equations, a_strong_lens)
{
  const Real h = std::sqrt(pi / static_cast<Real>(integer_option("-unknowns", 1800))), kh = 30 * std::sqrt(pi / 6000);
  const auto entry = [&](const Site &a, const Site &b) {
    const Real contrast = std::pow(1 - b.x[0] * b.x[0] - b.x[1] * b.x[1], 2);
    return a.index == b.index ? 1 : kh * kh * contrast * y0(kh / h * distance(a, b)) / 4;
  };
  expect_helpful_cycle({.points = disc_grid(h), .formula = entry}, 20);
}

TEST(Equations, of_the_first_kind_on_a_curve)
{
  const Starfish curve(integer_option("-unknowns", 1000));
  for (const Real k : {0.1, 40.0})
    expect_helpful_cycle({.points = curve.points, .formula = [&](const Site &a, const Site &b) { return curve.single_layer(k, a, b); }},
                         20);
}

TEST(Equations, of_the_second_kind_on_a_curve)
{
  const Starfish curve(integer_option("-unknowns", 1000));
  for (const Real k : {1.0, 40.0}) {
    const auto combined_field = [&](const Site &a, const Site &b) {
      return (a.index == b.index ? 0.5 : 0) + curve.double_layer(k, a, b) - scalar(0, k) * curve.single_layer(k, a, b);
    };
    expect_helpful_cycle({.points = curve.points, .formula = combined_field}, 20);
  }
}

// Sound on a hard disc. The diagonal makes the static operator vanish on a constant over the whole plane.
TEST(Equations, hypersingular_on_a_screen)
{
  constexpr Real sum_of_inverse_cubes = 9.0336; // over the square lattice
  const Real h = std::sqrt(pi / static_cast<Real>(integer_option("-unknowns", 1200)));
  for (const Real k : {1.0, 12.0}) {
    const auto entry = [&](const Site &a, const Site &b) {
      const Real s = k * distance(a, b);
      const Scalar wave = scalar(-std::cos(s) - s * std::sin(s), s * std::cos(s) - std::sin(s));
      return a.index == b.index ? sum_of_inverse_cubes : std::pow(k * h / s, 3) * wave;
    };
    expect_helpful_cycle({.points = disc_grid(h), .formula = entry, .declared = MAT_SYMMETRIC}, 20);
  }
}

TEST(Equations, of_the_first_kind_on_a_sphere_of_many_wavelengths)
{
  const PetscInt n = integer_option("-unknowns", 1500);
  const Real h = std::sqrt(pi / static_cast<Real>(n)), k = 0.8 / h; // eight points to a wavelength
  const auto entry = [&](const Site &a, const Site &b) {
    const Real r = a.index == b.index ? h / 3.9 : distance(a, b);
    return phase(k * r) / r;
  };
  expect_helpful_cycle({.points = sphere(n), .formula = entry, .declared = MAT_SYMMETRIC}, 20);
}

} // namespace
