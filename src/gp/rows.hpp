// Which of the user's rows count: a copy of an earlier row does not, nor one that holds the mark of a missing value.
#pragma once

#include "gp/data.hpp"

namespace h2::gp {

struct Rows {
  // Throws at a mark, unless the model says what to do with it.
  Rows(const Model &model, const Measurements &given);

  Measurements counted;      // on the model's scale
  std::vector<Index> firsts; // the given row of each of those
  std::vector<Index> places; // of each given row among those: a copy has its original's, and a skipped row none
  Index copies = 0, skipped = 0;
};

// Throws if a target's coordinate or covariate is the mark of a missing value, as a raster's cells without data hold.
void refuse_marked_targets(const Sites &data, const Sites &targets);

} // namespace h2::gp
