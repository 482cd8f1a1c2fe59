// The entries that FarRule cannot give. Laplace's part is integrated accurately, and what a wave adds to it, which is bounded, by Gauss's
// rules.
#pragma once

#include "bem/integrals.hpp"
#include "bem/layer.hpp"

#include <memory>

namespace h2::bem {

// Those of one block. What they need of a panel is worked out once.
class NearEntries {
public:
  NearEntries(const Layer &layer, PointsView rows, PointsView cols) : layer_(layer), rows_{rows}, cols_{cols} {}

  // A symmetric operator gives the same bits for either order of the pair.
  Scalar between_panels(Place place);

  // For places in one column, whose rows are points.
  void at_points(std::span<const Place> places, Scalar *column) const;

private:
  struct Prepared {
    explicit Prepared(const Record &of) : record(of), radius(of.panel.radius()), gauss(of.panel) {}

    [[nodiscard]] bool is_smaller_than(const Prepared &other) const;

    const Record &record;
    Real radius;
    GaussPanel gauss;
  };

  struct Side {
    PointsView points;
    std::vector<std::unique_ptr<Prepared>> prepared{};

    const Prepared &operator[](Index i);
  };

  static Real potential(const Prepared &a, const Prepared &b, Real separation);
  static Real derivative(const Prepared &target, const Prepared &source, Point direction, Real separation);

  const Layer &layer_;
  Side rows_, cols_;
};

} // namespace h2::bem
