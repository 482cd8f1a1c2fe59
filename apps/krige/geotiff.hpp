// Grids as GeoTIFF. Not collective.
#pragma once

#include <iosfwd>
#include <string>

#include "output.hpp"

namespace kriging {

// The number in a name such as "EPSG:32633". Throws unless PROJ knows it as a system of the right kind: of degrees, or projected.
int epsg_code(const std::string &name, bool geographic);

// A band of means, and one of deviations if there are any. Each node is the middle of its pixel, and north is up.
void write_geotiff(std::ostream &file, const Results &results);

} // namespace kriging
