// What PCH2MG needs of a MATH2. All collective.
#pragma once

#include "sys/petsc.hpp"
#include "tree/levels.hpp"

namespace h2 {

bool is_h2(Mat A);

// Throws unless a cycle can precondition this MATH2.
void require_preconditionable(Mat A);

// The tree of A's rows, and the depth of its leaves.
const ClusterTree &tree_of(Mat A);
int leaf_depth_of(Mat A);

// Whether the leaves' near blocks have low rank too.
bool has_smooth_leaves(Mat A);

// Starting at `depth`, which is no shallower than the leaves.
std::unique_ptr<Levels> levels_of(Mat A, int depth);

// The same for a copy of A in the plain format, whose bases serve the far field alone.
std::unique_ptr<Levels> plain_levels_of(Mat A, int depth);

// A itself, on vectors in the order of `tree`.
std::unique_ptr<LevelOperator> operator_of(Mat A, std::shared_ptr<const ClusterTree> tree);

// The likely cause of a failed factorization, and its remedy.
std::string explain_breakdown(Mat A);

} // namespace h2
