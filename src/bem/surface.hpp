// From the corners that a user gives to records, with the checks that they must pass.
#pragma once

#include "bem/layer.hpp"
#include "sys/comm.hpp"

namespace h2::bem {

inline constexpr Real single_rounding = 1e-6; // relative, which admits corners and normals in single precision

// Of `numbers.size` points, triangles or quadrilaterals, with no reach yet. `side` names them in an error.
Points make_records(const char *side, Range numbers, Index corners, const Real *coordinates, Real wavenumber);

Record &record_to_change(Points &points, Index i);

// Gives each panel the reach of its radius times `factor`, and times its own if there are any.
void set_reaches(Points &points, Real factor, const Real *own_factors);

// Refuses two panels that are alone on a side and run along it in the same direction, and two that are the same. Collective.
void require_distinct_and_oriented(const Comm &comm, const char *side, PointsView panels);

} // namespace h2::bem
