// The check of a matrix whose rows or columns differ in size, and whose small ones could hide any error in the norm of the whole.
//
// A diagonal D scales the columns down to the smallest. Each row of (K~ - K) D is then compared with that row of K D, and the same is
// done for K^T. The norms of all rows and columns come from products with random signs, which call no callback if the blocks are stored.
#pragma once

#include "mat/compress/norms.hpp"
#include "mat/compressed.hpp"

namespace h2 {

struct BalancedError {
  Real relative = 0;          // the root mean square, over rows from all over and the smallest ones
  Real least_norm = infinity; // of a matrix whose rows were all like the smallest of those in K D
};

// Under a kernel that dies away, a row or column that is out of the others' range does not count. Collective.
BalancedError measure_balanced_error(const Compressed &matrix, const Norms &norms, Index seed);

} // namespace h2
