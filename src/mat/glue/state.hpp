// What a MATH2 holds, and the steps that the files of its glue share.
#pragma once

#include "mat/glue/levels_of.hpp"
#include "mat/operator.hpp"
#include "mat/polynomials.hpp"
#include "mat/problem.hpp"
#include "sys/petsc.hpp"

#include <petsch2.h>

namespace h2 {

// What is known to be true of a matrix.
struct Structure {
  bool symmetric = false, hermitian = false, definite = false;
};

// What was defined: variance K + nugget I + diag(nuggets), and how K is to be compressed.
struct Definition {
  Problem problem;                      // as it is compressed; of dimension 0 until it has points
  std::shared_ptr<const Problem> given; // its points as they were given, if a map or a sum has changed them
  std::shared_ptr<const Kernel> kernel; // as it was given
  std::vector<Real> map;                // of the coordinates, row after row; empty for the identity
  std::shared_ptr<const Polynomials> tail;
  Real variance = 1;
  Scalar nugget = 0;
  std::optional<std::vector<Scalar>> nuggets;
  Structure declared;
  bool definite_denied = false; // by MatSetOption(A, MAT_SPD, PETSC_FALSE)
  CompressionSettings settings;
  bool has_own_tolerance = false; // the user's, which solves keep
  bool keep_definite = true, monitor = false;

  const Problem &given_problem() const { return given ? *given : problem; }
};

// What was applied to the definition since. After the last two, the next assembly starts from it again.
enum class Applied { nothing, operations, zeroing, new_definition };

// The part of a MATH2 that a duplicate copies.
struct MatValues : Definition {
  // The matrix as it now is, but for its sparse part. What was compressed is op.matrix, which is null if that is still to do.
  Operator op;
  Applied applied = Applied::new_definition;
  std::optional<Real> sum_variance; // if the problem has the kernels of other matrices too: what their weights were divided by
  Structure structure;
  std::vector<Real> surplus; // what the diagonal has gained since the matrix was known to be definite; empty for zeros

  bool is_sum() const { return sum_variance.has_value(); }

  // For a matrix that is to be defined by the problem as it now is.
  Structure declared_of_problem() const
  {
    const Symmetry symmetry = problem.symmetry;
    return is_sum() ? Structure{symmetry == Symmetry::symmetric, symmetry == (is_complex ? Symmetry::hermitian : Symmetry::symmetric)}
                    : declared;
  }
};

struct H2State : MatValues {
  Owned<Mat> sparse;                 // the sum of the matrices given to MatAXPY, or null
  std::vector<PetscInt> row_columns; // between MatGetRow and MatRestoreRow
  std::vector<Scalar> row_values;
  std::vector<Scalar> inverse_blocks; // lent by MatInvertBlockDiagonal
  Owned<Mat> diagonal_block;          // lent by MatGetDiagonalBlock
  PetscObjectState state_of_block = -1;
  struct {
    std::weak_ptr<const Compressed> whole, part;
  } origin; // of a submatrix, whose compression serves again while both stand
  struct {
    std::weak_ptr<const Compressed> matrix;
    std::string obstacle;
  } tightest;                          // a compression that could not be tightened further, and why, unless for rounding
  std::optional<Error> refused_option; // from before the points, which a load overrides and an assembly raises
  struct {
    std::shared_ptr<const class ResidentOperator> op;
    std::weak_ptr<const Compressed> matrix;
    PetscObjectState state = -1;
  } resident; // for products with PETSc's vectors on a GPU
  bool is_row_oriented = true;
  bool awaits_echo = false; // PETSc follows an exact query of symmetry with a MatSetOption(), which declares nothing
};

// Both throw if A is no MATH2; the second, also if it is not assembled.
H2State &state_of(Mat A);
H2State &assembled_state(Mat A);

// Runs change(state) for a setter. As PETSc's own do, it leaves a matrix of another type alone.
template <class Change>
PetscErrorCode set_in(Mat A, Change &&change, const char *function = __builtin_FUNCTION(), const char *file = __builtin_FILE(),
                      int line = __builtin_LINE())
{
  const auto work = [&] {
    if (A == nullptr || !has_any_type(A) || is_h2(A)) change(state_of(A));
  };
  return guarded(work, function, file, line);
}

// Both leave the matrix in need of assembly. That will drop its shifts, scalings and sparse part, or compress it again.
void redefine(Mat A);
void discard_compression(Mat A);

// Both of those, and the problem is then as it was given, and can be changed.
Problem &problem_to_change(Mat A);

// Installs a tail with its null space; a null pointer removes them. Collective.
void set_tail(Mat A, std::shared_ptr<const Polynomials> tail);

// The values among a gradient's rows are compressed with a weight, which gives them the size of the others. These factors undo that.
std::optional<std::vector<Scalar>> inverse_weights(const Problem &problem);

// Installs a kernel; a null pointer removes it.
void set_kernel(Mat A, std::shared_ptr<const Kernel> kernel);

// Sets the nugget that all rows share, and leaves the others.
void set_constant_nugget(Mat A, Scalar c);

// Compresses if need be, and sets PETSc's flags. Collective.
void assemble(Mat A);

// What the kernel's traits and the declarations allow the compression to assume. Collective.
Symmetry symmetry_of_kernel(const Comm &comm, const Definition &definition);

// A += alpha X, for two MATH2. Collective.
void add_h2(Mat A, Scalar alpha, Mat X);

// After a change to `op` or `structure`: completes the structure, sets PETSc's flags, and compresses again if the matrix
// might otherwise lose its definiteness. Collective.
void update(Mat A);

// The smallest nugget relative to K, and the settings for compressing K now. Collective.
Real relative_nugget(const Comm &comm, const Operator &op);
CompressionSettings settings_for(Mat A);

// Y = A X, or A^T X, for blocks in the user's order. Collective.
void multiply(Mat A, bool transposed, ConstView X, View Y);

// The operator of a MATH2 whose products are nothing but that, and which a ResidentOperator can hold; or else null. Collective.
const Operator *plain_operator_of(Mat A);

// b - A x, for vectors from the user. Collective.
Matrix residual_of(Mat A, Vec b, Vec x);

// Y += S X, or S^T X, likewise, for a matrix of any type.
void add_product(Mat S, bool transposed, ConstView X, View Y);

// The entries of the sparse part in this process's rows, or in some of them.
std::vector<SparseEntry> sparse_entries(const H2State &state);
std::vector<SparseEntry> sparse_entries(const H2State &state, Range rows);

// A MATAIJ: alpha X, or one with these entries in this process's rows, by row and then by column. Collective.
Owned<Mat> scaled_sparse(Scalar alpha, Mat X);
Owned<Mat> sparse_matrix(const Comm &comm, Range rows, Index local_columns, const std::vector<SparseEntry> &entries);

void add_to_sparse_part(H2State &state, Owned<Mat> term); // collective

// Whether no entry differs from its mirror image, or that image's conjugate, by more than `tolerance`. Collective.
bool is_near_its_mirror(Mat A, bool hermitian, Real tolerance);

// Whether x^H A y = conj(y^H A x), or without `hermitian` x^T A y = y^T A x, to a relative tolerance. Collective.
bool acts_symmetric(Mat A, bool hermitian, Real tolerance);

// Each fills its part of the table of operations.
void add_products(Mat A);
void add_changes(Mat A);
void add_entries(Mat A);
void add_submatrices(Mat A);
void add_views(Mat A);
void add_options(Mat A);

} // namespace h2
