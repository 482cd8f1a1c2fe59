// Takes a null space out of a right-hand side.
#pragma once

#include "sys/petsc.hpp"

namespace h2 {

// One projection leaves rounding in the null space, which is all there is of data that lie in it, such as a polynomial of a tail.
// The result projects twice, and clears a vector that the second projection still halves. It borrows `space`. Collective.
inline Owned<MatNullSpace> thorough(MatNullSpace space)
{
  const auto remove = [](MatNullSpace, Vec b, void *context) {
    return guarded([&] {
      std::array<Real, 2> norms{};
      for (Real &norm : norms) {
        check(MatNullSpaceRemove(static_cast<MatNullSpace>(context), b));
        check(VecNorm(b, NORM_2, &norm));
      }
      if (norms[1] < norms[0] / 2) check(VecZeroEntries(b));
    });
  };
  Owned<MatNullSpace> result;
  check(MatNullSpaceCreate(comm_of(space), PETSC_FALSE, 0, nullptr, result.out()));
  check(MatNullSpaceSetFunction(result, remove, space));
  return result;
}

} // namespace h2
