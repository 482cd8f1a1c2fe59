// Seeded random numbers and sets of points, the same on every process and platform.
#pragma once

#include "support/petsc.hpp"

#include <cstdint>

namespace support {

class Random {
public:
  explicit Random(std::uint64_t seed) : state_(seed * 0xd1342543de82ef95U + 1) {}

  Real uniform(Real low = 0, Real high = 1);
  Real normal();
  PetscInt below(PetscInt n) { return static_cast<PetscInt>(uniform() * static_cast<Real>(n)); }
  Values values(PetscInt n); // of mean 0 and variance 1
  std::vector<PetscInt> permutation(PetscInt n);

  template <class T>
  T pick(std::initializer_list<T> choices)
  {
    return choices.begin()[below(static_cast<PetscInt>(choices.size()))];
  }

private:
  std::uint64_t state_;
};

struct Cloud {
  PetscInt dim = 2;
  std::vector<Real> coordinates{};

  PetscInt size() const { return static_cast<PetscInt>(coordinates.size()) / dim; }
  Real *operator[](PetscInt i) { return coordinates.data() + i * dim; }
  const Real *operator[](PetscInt i) const { return coordinates.data() + i * dim; }
  void add(std::initializer_list<Real> point) { coordinates.insert(coordinates.end(), point); }

  // Point i of the result is point order[i] of this.
  Cloud select(const std::vector<PetscInt> &order) const;
  Cloud scaled(Real factor) const;
};

// All are about 1 across.
Cloud cube(PetscInt n, PetscInt dim = 2, std::uint64_t seed = 1);
Cloud grid(PetscInt n, PetscInt dim = 2);                             // the first n points of a regular one
Cloud clusters(PetscInt n, PetscInt dim = 2, std::uint64_t seed = 1); // of widths from 1e-3 to 1e-1
Cloud spiral(PetscInt n, PetscInt dim = 2);                           // a curve in 2 or 3 dimensions
Cloud sphere(PetscInt n);                                             // evenly spread, of radius 1/2 around the origin

// Uneven ones, in a plane.
Cloud cauchy(PetscInt n, std::uint64_t seed = 1); // with outliers at all distances
Cloud graded(PetscInt n, std::uint64_t seed = 1); // towards one point, over six decades
Cloud towns(PetscInt n, std::uint64_t seed = 1);  // of unequal populations, and widths from 1e-4 to 1e-1

} // namespace support
