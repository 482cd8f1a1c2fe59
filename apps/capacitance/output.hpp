// Everything that the program prints and writes as its result. Only the first process holds it.
#pragma once

#include "input.hpp"

#include <span>

namespace bem {

// Charges are over 4 pi eps0, so a capacitance is a length.
struct Results {
  std::vector<double> capacitance; // entry (i, j) is the charge on conductor i with j at 1 V and the others at 0; row after row
  std::vector<double> charges;     // of the triangles, at the chosen voltages
  std::vector<double> potentials;  // at the input's points
};

// Collective.
void print_results(const Settings &settings, const Input &input, const Results &results);

// Writes the files that were asked for. A fault throws, as does the loss of anything printed. Not collective.
void write_results(const Settings &settings, const Input &input, const Results &results);

} // namespace bem
