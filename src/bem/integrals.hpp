// Integrals of 1/r over pairs of flat panels, accurate at any distance and for any shape.
//
// Each gives the mean of 1 / |x - y| over x in one panel and y in the other. `separation` sets the accuracy, by that of FarRule at so
// many radii from a panel, which is about 0.02 / separation^3. These get five digits at a separation of 4, and gain as that error falls,
// up to ten.
#pragma once

#include "bem/charged_panel.hpp"
#include "bem/rules.hpp"

#include <optional>

namespace h2::bem {

// A panel, ready for products of Gauss's rules whose orders follow the distance. Across a sliver, one or two nodes are enough.
class GaussPanel {
public:
  explicit GaussPanel(const Panel &panel);

  // The mean over this panel of the potential of `large`, or of its field's product with a direction. Nothing if the two are too close
  // for such rules.
  [[nodiscard]] std::optional<double> mean(const GaussPanel &large, std::optional<Point> direction, double separation) const;

private:
  [[nodiscard]] double clearance(const GaussPanel &other) const;
  [[nodiscard]] Orders orders(double clearance, double tolerance) const;

  Panel panel_; // u runs along it, and v across
  Point start_, spine_;
  std::array<double, 2> half_lengths_;
  AreaShare share_;
  ChargedPanel charge_;
};

// However close they are. The first may be a single point. Either order is right, but this one is faster.
double mutual_potential(const Panel &small, const Panel &large, double separation);

// Of the field of a unit charge on `from`, along the normal of `through`, however close they are. In one plane there is none.
double flux(const Panel &through, const Panel &from, double separation);
bool are_coplanar(const Panel &a, const Panel &b);

} // namespace h2::bem
