// PETSc from C++: errors as exceptions, and objects that destroy themselves. driver::run() reports both exceptions.
#pragma once

#include "../../src/sys/owned.hpp"

#include <stdexcept>
#include <string>

namespace driver {

// A failed PETSc call, which has printed its own message.
struct PetscFailure {
  PetscErrorCode code;
};

// A reason to stop that every process throws together.
struct Refusal : std::runtime_error {
  using std::runtime_error::runtime_error;
};

inline void check(PetscErrorCode code)
{
  if (code != 0) throw PetscFailure{code};
}

inline void require(bool holds, const std::string &cause)
{
  if (!holds) throw Refusal(cause);
}

using h2::Owned;

} // namespace driver
