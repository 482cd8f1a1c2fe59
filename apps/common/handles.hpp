// PETSc from C++: errors as exceptions, and objects that destroy themselves. driver::run() reports both exceptions.
#pragma once

#include <petscsys.h>

#include <stdexcept>
#include <string>
#include <utility>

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

// One reference to a PETSc object of any class. Destroying is collective.
template <class Handle>
class Owned {
public:
  Owned() = default;
  Owned(Owned &&other) noexcept : handle_(std::exchange(other.handle_, nullptr)) {}
  Owned &operator=(Owned &&other) noexcept
  {
    std::swap(handle_, other.handle_);
    return *this;
  }
  ~Owned() { static_cast<void>(PetscObjectDestroy(reinterpret_cast<PetscObject *>(&handle_))); }

  operator Handle() const { return handle_; }
  Handle *out() { return &handle_; } // for the call that creates it

private:
  Handle handle_ = nullptr;
};

} // namespace driver
