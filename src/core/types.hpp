// The number types, which follow the PETSc that the library is built for.
#pragma once

#include <petscconf.h>

#include <complex>
#include <cstdint>
#include <limits>
#include <type_traits>

#ifndef PETSC_USE_REAL_DOUBLE
  #error "petsch2 needs a PETSc built in double precision"
#endif

namespace h2 {

#ifdef PETSC_USE_COMPLEX
constexpr bool is_complex = true;
#else
constexpr bool is_complex = false;
#endif

using Real = double;
using Scalar = std::conditional_t<is_complex, std::complex<double>, double>;
using Single = std::conditional_t<is_complex, std::complex<float>, float>;
using Index = std::int64_t; // every size and offset, whatever the width of PetscInt

constexpr Real epsilon = std::numeric_limits<Real>::epsilon();
constexpr Real infinity = std::numeric_limits<Real>::infinity();

inline Real conjugate(Real x)
{
  return x;
}

inline std::complex<Real> conjugate(std::complex<Real> x)
{
  return std::conj(x);
}

inline Real squared(Scalar x)
{
  return std::real(x * conjugate(x));
}

inline bool is_finite(Scalar x)
{
  return std::isfinite(std::real(x)) && std::isfinite(std::imag(x));
}

template <class Container>
Index length(const Container &c)
{
  return static_cast<Index>(c.size());
}

constexpr Index round_up(Index n, Index multiple)
{
  return (n + multiple - 1) / multiple * multiple;
}

// The indices [first, first + size).
struct Range {
  Index first = 0, size = 0;

  Index end() const { return first + size; }
  bool contains(Index i) const { return i >= first && i < end(); }
};

// Floating-point work that has not been handed to PETSc's log yet.
inline thread_local Real pending_flops = 0;

inline void count_flops(Real real_flops)
{
  pending_flops += (is_complex ? 4 : 1) * real_flops;
}

} // namespace h2
