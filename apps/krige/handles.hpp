// PETSc from C++: errors as exceptions, and objects that destroy themselves.
#pragma once

#include <petsctao.h>

#include <stdexcept>
#include <utility>

#include "driver.hpp"

namespace kriging {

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
  if (code != PETSC_SUCCESS) throw PetscFailure{code};
}

template <class Handle, PetscErrorCode (*destroy)(Handle *)>
class Owned {
public:
  Owned() = default;
  Owned(Owned &&other) noexcept : handle_(std::exchange(other.handle_, nullptr)) {}
  Owned &operator=(Owned &&other) noexcept
  {
    std::swap(handle_, other.handle_);
    return *this;
  }
  ~Owned() { static_cast<void>(destroy(&handle_)); }

  operator Handle() const { return handle_; }
  Handle *out() { return &handle_; } // for the call that creates it

private:
  Handle handle_ = nullptr;
};

using OwnedVec = Owned<Vec, VecDestroy>;
using OwnedMat = Owned<Mat, MatDestroy>;
using OwnedKSP = Owned<KSP, KSPDestroy>;
using OwnedTao = Owned<Tao, TaoDestroy>;

inline bool has_option(const char *name)
{
  PetscBool given = PETSC_FALSE;
  check(PetscOptionsHasName(nullptr, nullptr, name, &given));
  return given == PETSC_TRUE;
}

} // namespace kriging
