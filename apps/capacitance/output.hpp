// Everything that the program prints and writes as its result. Only the first process holds it.
#pragma once

#include "input.hpp"
#include "response.hpp"

namespace bem {

struct Results {
  Response response;
  std::optional<double> error;             // as estimated
  std::vector<double> charges;             // of the elements, at the chosen voltages
  std::vector<double> potentials;          // at the input's points
  std::vector<std::vector<double>> fields; // likewise, for each axis
};

// Collective.
void print_results(const Settings &settings, const Input &input, const Results &results);

// Writes the files that were asked for. A fault throws, as does the loss of anything printed. Not collective.
void write_results(const Settings &settings, const Input &input, const Results &results);

} // namespace bem
