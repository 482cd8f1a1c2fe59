#include "support/clouds.hpp"

#include <cmath>
#include <numeric>

namespace support {

Real Random::uniform(Real low, Real high)
{
  state_ = state_ * 6364136223846793005U + 1442695040888963407U; // Knuth's MMIX generator, with its output mixed
  const std::uint64_t mixed = (state_ ^ (state_ >> 32U)) * 0xda942042e4dd58b5U;
  return low + (high - low) * static_cast<Real>(mixed >> 11U) * 0x1p-53;
}

Real Random::normal()
{
  const Real radius = std::sqrt(-2 * std::log(1 - uniform()));
  return radius * std::cos(2 * PETSC_PI * uniform());
}

Values Random::values(PetscInt n)
{
  Values x(n);
  for (Scalar &value : x) {
    const Real a = normal(), b = normal();
    value = scalar(a, b) / std::sqrt(is_complex ? 2.0 : 1.0);
  }
  return x;
}

std::vector<PetscInt> Random::permutation(PetscInt n)
{
  std::vector<PetscInt> order(n);
  std::iota(order.begin(), order.end(), 0);
  for (PetscInt i = n; i > 1; --i) std::swap(order[i - 1], order[below(i)]);
  return order;
}

Cloud Cloud::select(const std::vector<PetscInt> &order) const
{
  Cloud result{dim};
  for (const PetscInt i : order) result.coordinates.insert(result.coordinates.end(), (*this)[i], (*this)[i] + dim);
  return result;
}

Cloud Cloud::scaled(Real factor) const
{
  Cloud result = *this;
  for (Real &x : result.coordinates) x *= factor;
  return result;
}

Cloud cube(PetscInt n, PetscInt dim, std::uint64_t seed)
{
  Random random(seed);
  Cloud cloud{dim, std::vector<Real>(n * dim)};
  for (Real &x : cloud.coordinates) x = random.uniform();
  return cloud;
}

Cloud grid(PetscInt n, PetscInt dim)
{
  const auto side = static_cast<PetscInt>(std::ceil(std::pow(n, 1.0 / static_cast<Real>(dim)) - 1e-9));
  Cloud cloud{dim};
  for (PetscInt i = 0; i < n; ++i)
    for (PetscInt k = 0, rest = i; k < dim; ++k, rest /= side) cloud.add({static_cast<Real>(rest % side) / static_cast<Real>(side)});
  return cloud;
}

Cloud clusters(PetscInt n, PetscInt dim, std::uint64_t seed)
{
  constexpr PetscInt count = 9;
  const Cloud centres = cube(count, dim, seed + 1000);
  Random random(seed);
  Cloud cloud{dim};
  for (PetscInt i = 0; i < n; ++i) {
    const PetscInt cluster = random.below(count);
    const Real width = 0.1 * std::pow(0.01, static_cast<Real>(cluster) / (count - 1));
    for (PetscInt k = 0; k < dim; ++k) cloud.add({centres[cluster][k] + width * random.normal()});
  }
  return cloud;
}

Cloud spiral(PetscInt n, PetscInt dim)
{
  Cloud cloud{dim};
  for (PetscInt i = 0; i < n; ++i) {
    const Real t = static_cast<Real>(i) / static_cast<Real>(n), radius = 0.1 + 0.4 * t;
    cloud.add({radius * std::cos(20 * t), radius * std::sin(20 * t)});
    if (dim == 3) cloud.add({t});
  }
  return cloud;
}

Cloud sphere(PetscInt n)
{
  Cloud cloud{3};
  for (PetscInt i = 0; i < n; ++i) {
    const Real z = 1 - static_cast<Real>(2 * i + 1) / static_cast<Real>(n), ring = std::sqrt(1 - z * z);
    const Real angle = PETSC_PI * (3 - std::sqrt(5.0)) * static_cast<Real>(i);
    cloud.add({ring * std::cos(angle) / 2, ring * std::sin(angle) / 2, z / 2});
  }
  return cloud;
}

Cloud cauchy(PetscInt n, std::uint64_t seed)
{
  Cloud cloud = cube(n, 2, seed);
  for (Real &x : cloud.coordinates) x = 0.05 * std::tan(PETSC_PI * (x - 0.5));
  return cloud;
}

Cloud graded(PetscInt n, std::uint64_t seed)
{
  Random random(seed);
  Cloud cloud{2};
  for (PetscInt i = 0; i < n; ++i) {
    const Real width = 0.3 * std::pow(10, random.uniform(-6, 0));
    cloud.add({width * random.normal(), width * random.normal()});
  }
  return cloud;
}

Cloud towns(PetscInt n, std::uint64_t seed)
{
  constexpr PetscInt count = 20;
  const Cloud places = cube(count, 3, seed + 1000); // each with the exponent of its width
  Random random(seed);
  Cloud cloud{2};
  for (PetscInt i = 0; i < n; ++i) {
    const Real *town = places[static_cast<PetscInt>(count * std::pow(random.uniform(), 2))], width = std::pow(10, -1 - 3 * town[2]);
    cloud.add({town[0] + width * random.normal(), town[1] + width * random.normal()});
  }
  return cloud;
}

} // namespace support
