// One reference to a PETSc object of any class, which ends with it. The programs and the tests use this too.
#pragma once

#include <petscsys.h>

#include <utility>

namespace h2 {

// Destroying is collective.
template <class Handle>
class Owned {
public:
  Owned() = default;
  Owned(Owned &&other) noexcept : handle_(other.release()) {}
  Owned &operator=(Owned &&other) noexcept
  {
    std::swap(handle_, other.handle_);
    return *this;
  }
  ~Owned() { (void)PetscObjectDereference(reinterpret_cast<PetscObject>(handle_)); }

  operator Handle() const { return handle_; }
  Handle *out() { return &handle_; } // for the call that creates it
  Handle release() { return std::exchange(handle_, nullptr); }

private:
  Handle handle_ = nullptr;
};

} // namespace h2
