// One problem for a square array of blocks, as mixed boundary conditions and several fields give. Its unknowns fall into groups, and the
// entries between two groups are those of one block.
#pragma once

#include "mat/composite.hpp"

namespace h2 {

// This process's unknowns of one group, in the order of the blocks.
struct UnknownGroup {
  std::vector<Index> rows;       // their local numbers in the whole
  std::vector<Real> coordinates; // as they were given
};

struct BlockArray {
  Index dim;
  std::vector<Real> map; // for the coordinates of the whole
  std::vector<UnknownGroup> groups;
  std::vector<std::optional<Addend>> blocks; // row after row; a missing one is zero
};

// `rows` are this process's of the whole.
Problem problem_of_blocks(const BlockArray &array, Range rows);

} // namespace h2
