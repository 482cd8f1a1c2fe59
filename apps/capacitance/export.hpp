// The capacitance matrix for other programs.
#pragma once

#include "square_matrix.hpp"

#include <iosfwd>
#include <string>

namespace bem {

// Each entry is multiplied by `factor`. The first row and the first column hold the names, and their corner the unit.
void write_matrix_table(std::ostream &out, const SquareMatrix &matrix, double factor, std::span<const std::string> names,
                        const std::string &unit);

// A SPICE subcircuit with a pin for each conductor and a last one for infinity. `factor` gives farads.
void write_netlist(std::ostream &out, const SquareMatrix &matrix, double factor, std::span<const std::string> names);

} // namespace bem
