// A MATH2 that stands in for a matrix of another type.
#pragma once

#include "mat/foreign/embedding.hpp"
#include "sys/petsc.hpp"

namespace h2 {

struct Structure;

// What B's flags say.
Structure declared_by(Mat B);

// With B's layout, but no points or kernel yet. Collective.
Owned<Mat> empty_stand_in(Mat B, PetscInt row_block_size, PetscInt col_block_size);

// Compresses B, with MATH2's options as `owner` finds its own. The coordinates are those of PCSetCoordinates(), for each local row
// or block of rows; with none, distances come from B's entries. Structure that B does not declare is guessed. Collective.
Owned<Mat> compress_foreign(Mat B, const std::optional<Coordinates> &coordinates, PetscObject owner);

// If A stands in for B and was only guessed to be definite, takes that back and returns true. Collective.
bool withdraw_guessed_definiteness(Mat B, Mat A);

} // namespace h2
