// Numbers such as -9999 that seem to mark missing values.
#pragma once

#include <map>

#include "table.hpp"

namespace table {

// The customary markers in a column that lie far from its other values, with the rows that hold each.
std::map<double, LineCount> find_markers(const Table &table, std::size_t column);

} // namespace table
