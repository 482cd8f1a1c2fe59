// A kernel between panels, as an executor with memory of its own needs it: sums of Green's function over their nodes, but for a sparse set
// of near entries, which the host integrates.
#pragma once

#include "kernels/kernel.hpp"

#include <array>

namespace h2 {

// A source spreads `single` G + dG/dn evenly over its panel, where G = exp(i k r) / (4 pi r).
struct Layer {
  Real wavenumber = 0;
  Scalar single = 1;
  bool has_dipoles = false; // else dG/dn is left out
};

class PanelKernel : public Kernel {
public:
  struct Rule {
    Index size;
    std::array<std::array<Real, 3>, 4> nodes;
    std::array<Real, 4> weights;
    std::array<Real, 3> normal, direction; // of a column's dipoles; and of a row's derivative, or zero for the potential
  };

  struct Entry {
    Index row, col;
    Scalar value;
  };

  PanelKernel(KernelTraits known, const Layer &of) : Kernel(std::move(known)), layer(of) {}

  const Layer layer;

  virtual Rule rule_of(PointsView points, Index i) const = 0;
  virtual std::vector<Entry> near_entries(PointsView rows, PointsView cols) const = 0;
};

} // namespace h2
