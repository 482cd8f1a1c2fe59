// The charges with which conductors answer their voltages and a point source.
#pragma once

#include "square_matrix.hpp"

#include <optional>

namespace bem {

// Charges are over 4 pi eps0, so a capacitance is a length.
struct Response {
  SquareMatrix capacitance;    // entry (i, j) is the charge on conductor i with j at 1 V and the others at 0
  std::vector<double> induced; // on each grounded conductor by a source of charge 1, if there is one
  double reaction = 0;         // the potential of all that charge at the source
};

// What the error of an entry is measured against: itself, or this part of its row's diagonal if that is larger.
inline constexpr double weak_coupling = 0.01;
double error_scale(const SquareMatrix &capacitance, std::size_t i, std::size_t j);

// The largest difference of an entry, on that scale.
double relative_change(const SquareMatrix &before, const SquareMatrix &after);

// A capacitance matrix has no positive entry off its diagonal, and no row with a negative sum. Where shielding makes one of these
// zero, the least error breaks that rule. This gives the amounts by which each entry has to move to keep it.
SquareMatrix corrections(const SquareMatrix &capacitance);

} // namespace bem
