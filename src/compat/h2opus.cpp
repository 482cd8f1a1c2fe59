// What petsch2_h2opus.h calls, on the public interface alone.
#include "sys/petsc.hpp"

#include <petsch2_h2opus.h>

namespace {

// Values that are not positive leave the default, as in MATH2OPUS.
PetscErrorCode set_parameters(Mat A, PetscReal eta, PetscInt leaf_size, PetscReal tolerance)
{
  PetscFunctionBegin;
  // H2Opus compares a diameter d with the distance between centres: d <= eta (gap + d), which bounds d / gap if eta < 1.
  if (eta > 0 && eta < 1) PetscCall(MatH2SetEta(A, eta / (1 - eta)));
  if (leaf_size > 0) PetscCall(MatH2SetLeafSize(A, leaf_size));
  if (tolerance > 0) PetscCall(MatH2SetTolerance(A, tolerance));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode read_h2opus_options(PetscObject object, h2::OptionItems PetscOptionsObject, void *)
{
  PetscReal eta = 0, tolerance = 0;
  PetscInt leaf_size = 0;

  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "MATH2OPUS options that MATH2 follows");
  PetscCall(PetscOptionsReal("-mat_h2opus_eta", "Sets -mat_h2_eta to eta / (1 - eta)", "MatH2SetEta", eta, &eta, nullptr));
  PetscCall(PetscOptionsInt("-mat_h2opus_leafsize", "As -mat_h2_leaf_size", "MatH2SetLeafSize", leaf_size, &leaf_size, nullptr));
  PetscCall(PetscOptionsReal("-mat_h2opus_rtol", "As -mat_h2_tolerance", "MatH2SetTolerance", tolerance, &tolerance, nullptr));
  PetscOptionsHeadEnd();
  PetscCall(set_parameters(reinterpret_cast<Mat>(object), eta, leaf_size, tolerance));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode follow_h2opus(Mat A, PetscReal eta, PetscInt leaf_size, PetscReal tolerance)
{
  PetscFunctionBegin;
  PetscCall(set_parameters(A, eta, leaf_size, tolerance));
  PetscCall(PetscObjectAddOptionsHandler(h2::object(A), read_h2opus_options, nullptr, nullptr));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// Where the points are not distributed, every process holds them all.
const PetscReal *own_points(const PetscReal points[], PetscBool distributed, PetscInt dim, PetscInt first_row)
{
  return distributed || points == nullptr ? points : points + static_cast<PetscInt64>(first_row) * dim;
}

} // namespace

PetscErrorCode PetscH2OpusCreateFromKernel(MPI_Comm comm, PetscInt m, PetscInt n, PetscInt M, PetscInt N, PetscInt dim,
                                           const PetscReal points[], PetscBool distributed, MatH2PointKernelFn *kernel, void *ctx,
                                           PetscReal eta, PetscInt leaf_size, PetscInt, Mat *A)
{
  PetscInt end = 0;

  PetscFunctionBegin;
  PetscCheck(m == n && M == N, PETSC_COMM_SELF, PETSC_ERR_SUP,
             "One set of points makes a square matrix. For other sizes use MatCreateH2FromPointKernel().");
  PetscCall(PetscSplitOwnership(comm, &m, &M));
  PetscCallMPI(MPI_Scan(&m, &end, 1, MPIU_INT, MPI_SUM, comm));
  points = own_points(points, distributed, dim, end - m);
  PetscCall(MatCreateH2FromPointKernel(comm, m, m, M, M, dim, points, points, kernel, ctx, A));
  PetscCall(follow_h2opus(*A, eta, leaf_size, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PetscH2OpusCreateFromMat(Mat B, PetscInt dim, const PetscReal points[], PetscBool distributed, PetscReal eta,
                                        PetscInt leaf_size, PetscInt, PetscInt, PetscReal tolerance, Mat *A)
{
  PetscInt first_row = 0;
  PetscBool square = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(MatHasCongruentLayouts(B, &square));
  PetscCheck(square, h2::comm_of(B), PETSC_ERR_SUP, "One set of points makes a square matrix. For other sizes use MatCreateH2FromMat().");
  PetscCall(MatGetOwnershipRange(B, &first_row, nullptr));
  points = own_points(points, distributed, dim, first_row);
  PetscCall(MatCreateH2FromMat(B, dim, points, points, A));
  PetscCall(follow_h2opus(*A, eta, leaf_size, tolerance));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// This call and the next prepare and trim H2Opus's oversized bases. Assembly has already trimmed ours to the tolerance.
PetscErrorCode PetscH2OpusOrthogonalize(Mat)
{
  return PETSC_SUCCESS;
}

PetscErrorCode PetscH2OpusCompress(Mat, PetscReal)
{
  return PETSC_SUCCESS;
}

PetscErrorCode PetscH2OpusLowRankUpdate(Mat A, Mat, Mat, PetscScalar)
{
  PetscFunctionBegin;
  SETERRQ(h2::comm_of(A), PETSC_ERR_SUP,
          "MATH2 has no low-rank update in place. Use MatCreateLRC(), and keep this matrix for the preconditioner.");
}
