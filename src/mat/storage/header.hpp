// The fixed part of a saved matrix: A = factor diag(left) K diag(right) + diag(diagonal) + sparse, with K perhaps transposed.
#pragma once

#include "kernels/radial_table.hpp"
#include "mat/compressed.hpp"
#include "mat/storage/stream.hpp"

namespace h2 {

// Of the rows or the columns.
struct Extent {
  Index count = 0, block_size = 1;
};

struct Header {
  struct Flags {
    bool symmetric = false, hermitian = false, definite = false;
  };

  // K.
  Extent rows, cols;
  Index dim = 0;
  bool has_radius = false, one_set = false, one_tree = false;
  bool has_directions = false;
  Index gradient_rows = 0;
  Symmetry symmetry = Symmetry::none;
  Index kernel = 0; // 0 if the blocks are written out, -1 for a table, or else one more than its MatH2KernelType
  Real length_scale = 0;
  std::optional<Real> parameter;
  RadialTable table;
  bool table_is_definite = false;
  Index table_tail_degree = -1; // beside which it is definite
  Depths depths;
  bool shares_skeletons = false;
  Accuracy accuracy;
  CompressionSettings used, asked; // K was compressed with the first; the second keeps what the user left automatic

  // The definition, from which a new variance or nugget starts again.
  Real variance = 1;
  Scalar nugget = 0;
  std::vector<Real> map; // which the saved points have been through
  Index tail_degree = -1;
  Flags declared;
  bool definite_denied = false, keep_definite = true;

  // A.
  bool changed = false, flipped = false;
  Scalar factor = 1;
  Flags structure;
  bool has_left = false, has_right = false, has_diagonal = false, has_nuggets = false, has_surplus = false, has_sparse = false;

  std::uint32_t version() const { return has_directions || gradient_rows > 0 ? 4 : 3; } // the oldest that can hold it
  bool has_blocks() const { return kernel == 0; }
  bool is_mirrored() const { return symmetry != Symmetry::none; }
};

void write_header(Writer &out, Header header); // collective
Header read_header(Reader &in);                // collective

} // namespace h2
