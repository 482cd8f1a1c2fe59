// Everything that the program reads, checked before the computation starts.
#pragma once

#include "mesh/elements.hpp"
#include "settings.hpp"

namespace bem {

struct Input {
  std::vector<Element> elements;
  std::vector<std::string> conductor_names, labels;
  Findings findings;
  std::vector<double> voltages; // one for each conductor
  std::vector<Point> points;    // for the potential
  std::size_t skipped_points = 0;
  std::size_t skipped_comments = 0;
  std::vector<std::string> warnings; // about the points
};

// Also makes sure that the results can be written. A fault throws. Not collective.
Input read_input(const Settings &settings);

// Tells what the first process read, and what it skipped. Collective.
void print_input(const Settings &settings, const Input &input);

} // namespace bem
