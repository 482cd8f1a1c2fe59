// Writes and reads all of a saved matrix after its header (see docs/saving.md).
#pragma once

#include "mat/operator.hpp"
#include "mat/problem.hpp"
#include "mat/storage/header.hpp"

namespace h2 {

// What a matrix has for one process's rows, besides its Operator.
struct TermsOfRows {
  std::optional<std::vector<Scalar>> nuggets;
  std::vector<Real> surplus;
  std::vector<SparseEntry> sparse; // by row, then by column
};

struct SavedMatrix {
  Problem problem;
  Operator op;
  TermsOfRows terms;
};

// All of the header that these determine, which the block sizes are not.
Header header_of(const Problem &problem, const Operator &op);

// A kernel that has no name is asked for its blocks, unless they are stored. Collective.
void save_contents(Writer &out, const Header &header, const Operator &op, const TermsOfRows &terms);

// This process gets the user's rows `rows` and columns `cols` of A. Of `settings`, the storage and the memory limit
// count. Collective.
SavedMatrix load_contents(const Comm &comm, Reader &in, const Header &header, Range rows, Range cols, const CompressionSettings &settings);

} // namespace h2
