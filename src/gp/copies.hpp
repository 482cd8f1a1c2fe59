// Tells copied rows from repeated readings that agree by chance.
#pragma once

#include "gp/data.hpp"

namespace h2::gp {

// For each given row, the first of `rows` that it is a copy of, or else itself.
std::vector<Index> find_originals(const Model &model, const Measurements &given, const std::vector<Index> &rows);

} // namespace h2::gp
