// The panels of PATRAN's neutral file, as FastCap reads it.
#pragma once

#include "formats.hpp"

namespace bem {

// Conductors are tagged and named. The panels of an interface need no names.
Mesh parse_patran_panels(std::string_view text, const std::string &path, bool are_conductors);

} // namespace bem
