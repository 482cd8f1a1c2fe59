// What a MATH2 holds, and the steps that the files of its glue share.
#pragma once

#include "mat/operator.hpp"
#include "mat/problem.hpp"
#include "sys/petsc.hpp"

#include <petsch2.h>

namespace h2 {

// What is known to be true of a matrix.
struct Structure {
  bool symmetric = false, hermitian = false, definite = false;
};

// The part of a MATH2 that a duplicate copies.
struct MatValues {
  // The definition, variance K + nugget I + diag(nuggets), and the options.
  Problem problem;
  bool has_points = false;
  CompressionSettings settings;
  Real variance = 1;
  Scalar nugget = 0;
  std::optional<std::vector<Scalar>> nuggets;
  Structure declared;           // before assembly
  bool definite_denied = false; // by MatSetOption(A, MAT_SPD, PETSC_FALSE)
  bool keep_definite = true, monitor = false;

  // The assembled matrix, with its later shifts and scalings, but for its sparse part.
  Operator op;
  Structure structure;
  bool changed = false;      // by an operation, since it was assembled from the definition
  bool zeroed = false;       // the last operation was MatZeroEntries(), so the next assembly brings the definition back
  std::vector<Real> surplus; // what the diagonal has gained since the matrix was known to be definite; empty for zeros

  bool redefined = true;     // the next assembly starts again from the definition
  bool must_compress = true; // the points, the kernel or an option has changed
};

struct H2State : MatValues {
  Owned<Mat> sparse;                 // the sum of the matrices given to MatAXPY, or null
  std::vector<PetscInt> row_columns; // between MatGetRow and MatRestoreRow
  std::vector<Scalar> row_values;
};

// Both throw if A is no MATH2; the second, also if it is not assembled.
H2State &state_of(Mat A);
H2State &assembled_state(Mat A);

// Marks the matrix as in need of assembly. With `anew`, that will drop its shifts, scalings and sparse part.
void invalidate(Mat A, bool anew, bool compress);

// Installs a kernel; a null pointer removes it.
void set_kernel(Mat A, std::shared_ptr<const Kernel> kernel);

// Sets the nugget that all rows share, and leaves the others.
void set_constant_nugget(Mat A, Scalar c);

// Compresses if need be, and sets PETSc's flags. Collective.
void assemble(Mat A);

// After a change to `op` or `structure`: completes the structure, sets PETSc's flags, and compresses again if the matrix
// might otherwise lose its definiteness. Collective.
void update(Mat A);

// The smallest nugget relative to K, and the settings for compressing K now. Collective.
Real relative_nugget(const Comm &comm, const Operator &op);
CompressionSettings settings_for(Mat A);

// Y = A X, or A^T X, for blocks in the user's order. Collective.
void multiply(Mat A, bool transposed, ConstView X, View Y);

// Y += S X, or S^T X, likewise.
void add_sparse_product(Mat S, bool transposed, ConstView X, View Y);

// The entries of the sparse part in this process's rows.
std::vector<SparseEntry> sparse_entries(const H2State &state);

// Whether x^H A y = conj(y^H A x), or without `hermitian` x^T A y = y^T A x, to a relative tolerance. Collective.
bool acts_symmetric(Mat A, bool hermitian, Real tolerance);

// Each fills its part of the table of operations.
void add_products(Mat A);
void add_changes(Mat A);
void add_entries(Mat A);
void add_views(Mat A);
void add_options(Mat A);

} // namespace h2
