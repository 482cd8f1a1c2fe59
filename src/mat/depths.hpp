// How far down the trees the bases and the blocks reach.
#pragma once

#include "tree/cell.hpp"

namespace h2 {

struct Depths {
  Cut leaves;
  Index smooth_band = largest_index; // the bases in this band and the higher ones serve whole rows

  bool has_whole_rows(const Cell &cell) const { return cell.band >= smooth_band; }
  Cut blocks() const { return {leaves.size, std::min(leaves.band, smooth_band)}; }
};

} // namespace h2
