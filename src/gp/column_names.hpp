// Which columns are called longitude and latitude.
#pragma once

#include "core/types.hpp"

#include <string>
#include <utility>

namespace h2::gp {

// Their places among the names, which commas separate. Where names are silent, they are the first two. Throws if that is in doubt.
std::pair<Index, Index> find_longitude_and_latitude(const std::string &names);

} // namespace h2::gp
