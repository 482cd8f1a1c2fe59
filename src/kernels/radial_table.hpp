// A function of the distance r, as polynomials in r^2 on pieces that shrink towards r = 0.
//
// The *roots* are the halves [1, 1.5) and [1.5, 2) of each octave of u = (r / unit)^2, so the leading bits of u name its root. A
// root on which no polynomial is close enough is halved, and so on. Root 0 is a constant, which stands for all that is nearer.
#pragma once

#include "kernels/kernel.hpp"

#include <array>
#include <functional>
#include <span>

namespace h2 {

using RadialFunction = std::function<void(std::span<const Real> distances, std::span<Scalar> values)>;

struct RadialTable {
  static constexpr int root_shift = 51;    // u's bits, shifted by this, count the roots
  static constexpr Index least_roots = 17; // root 0, and as many as a vectorized lookup reads at once
  static constexpr Index most_terms = 16;  // of a polynomial
  static constexpr Index most_pieces = Index{1} << 17;

  Real unit = 1;
  Index first = 0, roots = 0; // the count of root 0, and their number
  Index terms = 1, parts = 1; // a complex function has two parts
  Scalar at_zero = 0;
  Shell rough{};                  // holds the function's kinks
  std::vector<Index> halves;      // for each piece, the first of its two, or 0
  std::vector<Real> coefficients; // of the powers of t, which goes from -1 to 1 across a piece: by part, power and piece

  Index pieces() const { return length(halves); }
  const Real *row(Index part, Index power) const { return coefficients.data() + (part * terms + power) * pieces(); }
  Real factor() const { return 1 / (unit * unit); }
  Real start_of(Index root) const; // as a distance

  void set_piece(Index piece, std::span<const Scalar> powers);

  Scalar operator()(Real r) const;
  Real checksum() const; // of a few values

  // A distance beyond which no value exceeds `magnitude`.
  Real reach(Real magnitude) const;
};

// To rounding where the function is that smooth, and else to `tolerance`, relative to its largest value down to a quarter of the
// distance. It is called at 0, and up to a quarter beyond the domain. A kink or a jump at `unit` costs nothing; with no unit, the end of a
// compact support is looked for. Throws, naming the distance, at a jump, noise, or a value that is not finite.
RadialTable tabulate(const RadialFunction &function, const Domain &domain, Real tolerance, std::optional<Real> unit = {});

// The table of a function f, and those of g1 = f'(r) / r and g2 = g1'(r) / r, which are 0 at r = 0. They are found from the first, and so
// lose about three digits each.
std::array<RadialTable, 3> with_derivatives(const RadialTable &table);

// As those of radial.hpp, for one part.
void fill_from_table(const RadialTable &table, Index part, Index dim, PointsView rows, PointsView cols, Real *block);
void multiply_from_table(const RadialTable &table, Index dim, PointsView rows, PointsView cols, const BothWays &vectors);

// The real part at some squared distances.
void look_up(const RadialTable &table, std::span<const Real> squares, Real *values);

// Whether this processor looks values up about as fast as it reads them from memory.
bool has_quick_lookups();

} // namespace h2
