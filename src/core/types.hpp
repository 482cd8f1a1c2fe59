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
constexpr Real rounding_noise = 256 * epsilon; // what a few hundred operations leave, relative to their operands
constexpr Real infinity = std::numeric_limits<Real>::infinity();
constexpr Index none = -1, largest_index = std::numeric_limits<Index>::max();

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
  bool overlaps(Range other) const { return first < other.end() && other.first < end(); }
};

// For `for (const Index i : each(range))`.
class Counting {
public:
  explicit Counting(Range range) : at_(range.first), end_(range.end()) {}
  Counting begin() const { return *this; }
  Index end() const { return end_; }
  Index operator*() const { return at_; }
  void operator++() { ++at_; }
  bool operator!=(Index end) const { return at_ != end; }

private:
  Index at_, end_;
};

inline Counting each(Range range)
{
  return Counting(range);
}

// Floating-point work that has not been handed to PETSc's log yet. That counts a complex operation fourfold itself.
inline thread_local Real pending_flops = 0;

inline void count_flops(Real operations)
{
  pending_flops += operations;
}

// Gives a variable a value for its scope.
template <class T>
class Scoped {
public:
  Scoped(T &variable, T value) : variable_(variable), before_(variable) { variable = value; }
  Scoped(const Scoped &) = delete;
  Scoped &operator=(const Scoped &) = delete;
  ~Scoped() { variable_ = before_; }

private:
  T &variable_;
  T before_;
};

} // namespace h2
