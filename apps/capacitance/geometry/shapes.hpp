// Points, triangles and panels are the library's.
#pragma once

#include <petsch2/panel.hpp>

namespace bem {
using namespace h2::bem;
} // namespace bem
