// Grids as GeoTIFF. Not collective.
#pragma once

#include <iosfwd>
#include <string>

#include "output.hpp"

namespace kriging {

inline constexpr int wgs84 = 4326;

// The number in a name such as "EPSG:32633". Throws unless PROJ knows it as a system of the right kind: of degrees, or projected.
int epsg_code(const std::string &name, bool geographic);

// A band for each field, which has a value at each node. Each node is the middle of its pixel, and north is up.
void write_geotiff(std::ostream &file, const Results &results, const std::vector<vtk::Field> &fields);

} // namespace kriging
