#include "compat/htool.hpp"
#include "sys/petsc.hpp"

#include <petsc/private/matimpl.h>
#include <petsch2_htool.h>

#include <algorithm>
#include <span>
#include <vector>

namespace {

PetscErrorCode read_options(PetscObject object, h2::OptionItems PetscOptionsObject, void *)
{
  const auto A = reinterpret_cast<Mat>(object);
  PetscReal real = 0;
  PetscInt size = 0;
  PetscBool given = PETSC_FALSE;

  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "MATHTOOL options that MATH2 follows");
  PetscCall(MatH2GetTolerance(A, &real));
  PetscCall(PetscOptionsReal("-mat_htool_epsilon", "As -mat_h2_tolerance", "MatH2SetTolerance", real, &real, &given));
  if (given) PetscCall(MatH2SetTolerance(A, real));
  PetscCall(MatH2GetEta(A, &real));
  PetscCall(PetscOptionsReal("-mat_htool_eta", "As -mat_h2_eta", "MatH2SetEta", real, &real, &given));
  if (given) PetscCall(MatH2SetEta(A, real));
  PetscCall(PetscOptionsInt("-mat_htool_min_cluster_size", "Half of -mat_h2_leaf_size", "MatH2SetLeafSize", size, &size, &given));
  if (given) PetscCall(MatH2SetLeafSize(A, 2 * std::min<PetscInt>(size, PETSC_MAX_INT / 2)));
  PetscCall(PetscOptionsInt("-mat_htool_max_cluster_leaf_size", "As -mat_h2_leaf_size", "MatH2SetLeafSize", size, &size, &given));
  if (given) PetscCall(MatH2SetLeafSize(A, size));
  PetscOptionsHeadEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}

// Every unknown of a dense matrix couples to all others, so MATHTOOL defines overlap by the numbering: each index
// brings those within `overlap` of it, and then their whole blocks.
std::vector<PetscInt> grow(std::vector<PetscInt> seeds, PetscInt overlap, PetscInt block, PetscInt last)
{
  std::vector<PetscInt> grown;
  std::sort(seeds.begin(), seeds.end());
  for (const PetscInt seed : seeds) {
    const PetscInt begin = std::max<PetscInt>(seed - overlap, 0) / block * block;
    const PetscInt end = ((seed + std::clamp<PetscInt>(last - seed, 0, overlap)) / block + 1) * block;
    for (PetscInt i = grown.empty() ? begin : std::max(begin, grown.back() + 1); i < end; ++i) grown.push_back(i);
  }
  return grown;
}

PetscErrorCode increase_overlap(Mat A, PetscInt count, IS sets[], PetscInt overlap)
{
  return h2::guarded([&] {
    PetscInt block = 1, column_block = 1;
    h2::require(overlap >= 0, h2::Fault::out_of_range, "The overlap is ", overlap, ", and cannot be negative");
    h2::check(MatGetBlockSizes(A, &block, &column_block));
    for (IS &set : std::span(sets, count)) {
      const PetscInt *seeds = nullptr;
      PetscInt size = 0;
      h2::check(ISGetLocalSize(set, &size));
      h2::check(ISGetIndices(set, &seeds));
      const auto grown = grow({seeds, seeds + size}, overlap, block == column_block ? block : 1, std::min(A->rmap->N, A->cmap->N) - 1);
      h2::check(ISRestoreIndices(set, &seeds));
      h2::check(ISDestroy(&set));
      h2::check(ISCreateGeneral(PETSC_COMM_SELF, static_cast<PetscInt>(grown.size()), grown.data(), PETSC_COPY_VALUES, &set));
    }
  });
}

PetscErrorCode set_points_and_kernel(Mat A, PetscInt dim, const PetscReal targets[], const PetscReal sources[], MatH2KernelFn *kernel,
                                     void *ctx)
{
  PetscFunctionBegin;
  PetscCheck(kernel, h2::comm_of(A), PETSC_ERR_SUP,
             "MATH2 cannot take its entries from an htool::VirtualGenerator. Pass a kernel function that calls it.");
  PetscCall(MatH2SetPoints(A, dim, targets, sources));
  PetscCall(MatH2SetKernel(A, kernel, ctx));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// Vectors keep the user's order, so the permutation that a user must apply is the identity.
template <PetscErrorCode (*get_range)(Mat, PetscInt *, PetscInt *)>
PetscErrorCode identity_permutation(Mat A, IS *identity)
{
  PetscInt begin = 0, end = 0;

  PetscFunctionBegin;
  PetscCall(get_range(A, &begin, &end));
  PetscCall(ISCreateStride(h2::comm_of(A), end - begin, begin, 1, identity));
  PetscCall(ISSetPermutation(*identity));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// The tree has no forced depth, and is not "consistent": a process's diagonal block is no subtree of it.
template <class Value>
PetscErrorCode get_zero(Mat, Value *value)
{
  *value = Value{};
  return PETSC_SUCCESS;
}

PetscErrorCode create_in_place_of_htool(Mat A)
{
  const auto object = h2::object(A);

  PetscFunctionBegin;
  PetscCall(MatSetType(A, MATH2));
  PetscCall(MatH2SetTolerance(A, PetscSqrtReal(PETSC_SMALL))); // MATHTOOL's default
  PetscCall(PetscObjectAddOptionsHandler(object, read_options, nullptr, nullptr));
  A->ops->increaseoverlap = increase_overlap;
  // PETSc skips a setter that has no method, which is right for those that only tune Htool.
  PetscCall(PetscObjectComposeFunction(object, "MatHtoolCreateFromKernel_C", set_points_and_kernel));
  PetscCall(PetscObjectComposeFunction(object, "MatHtoolSetKernel_C", MatH2SetKernel));
  PetscCall(PetscObjectComposeFunction(object, "MatHtoolGetPermutationSource_C", PetscH2HtoolGetPermutationSource));
  PetscCall(PetscObjectComposeFunction(object, "MatHtoolGetPermutationTarget_C", PetscH2HtoolGetPermutationTarget));
  PetscCall(PetscObjectComposeFunction(object, "MatHtoolSetEpsilon_C", MatH2SetTolerance));
  PetscCall(PetscObjectComposeFunction(object, "MatHtoolGetEpsilon_C", MatH2GetTolerance));
  PetscCall(PetscObjectComposeFunction(object, "MatHtoolSetEta_C", MatH2SetEta));
  PetscCall(PetscObjectComposeFunction(object, "MatHtoolGetEta_C", MatH2GetEta));
  PetscCall(PetscObjectComposeFunction(object, "MatHtoolSetMaxClusterLeafSize_C", MatH2SetLeafSize));
  PetscCall(PetscObjectComposeFunction(object, "MatHtoolGetMaxClusterLeafSize_C", MatH2GetLeafSize));
  PetscCall(PetscObjectComposeFunction(object, "MatHtoolGetMinTargetDepth_C", &get_zero<PetscInt>));
  PetscCall(PetscObjectComposeFunction(object, "MatHtoolGetMinSourceDepth_C", &get_zero<PetscInt>));
  PetscCall(PetscObjectComposeFunction(object, "MatHtoolGetBlockTreeConsistency_C", &get_zero<PetscBool>));
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace

PetscErrorCode h2::register_htool_alias_on_request()
{
  PetscBool requested = PETSC_FALSE;

  PetscFunctionBegin;
  PetscOptionsBegin(PETSC_COMM_SELF, nullptr, "petsch2 options", "Mat");
  PetscCall(PetscOptionsBool("-mat_h2_replace_htool", "Make the type htool create a MATH2", nullptr, requested, &requested, nullptr));
  PetscOptionsEnd();
  if (!requested) PetscFunctionReturn(PETSC_SUCCESS);
  // Earlier versions of MatCreateHtoolFromKernel() write straight into Htool's own data.
  PetscCheck(PETSC_VERSION_GE(3, 26, 0), PETSC_COMM_SELF, PETSC_ERR_SUP,
             "-mat_h2_replace_htool needs PETSc 3.26 or later. Compile the program with -include petsch2_htool.h instead.");
  PetscCall(MatRegister("htool", create_in_place_of_htool));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PetscH2HtoolCreateFromKernel(MPI_Comm comm, PetscInt m, PetscInt n, PetscInt M, PetscInt N, PetscInt dim,
                                            const PetscReal targets[], const PetscReal sources[], MatH2KernelFn *kernel, void *ctx, Mat *A)
{
  PetscFunctionBegin;
  PetscCall(PetscH2InitializePackage());
  PetscCall(MatCreate(comm, A));
  PetscCall(MatSetSizes(*A, m, n, M, N));
  PetscCall(create_in_place_of_htool(*A));
  PetscCall(set_points_and_kernel(*A, dim, targets, sources, kernel, ctx));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PetscH2HtoolGetPermutationSource(Mat A, IS *identity)
{
  return identity_permutation<MatGetOwnershipRangeColumn>(A, identity);
}

PetscErrorCode PetscH2HtoolGetPermutationTarget(Mat A, IS *identity)
{
  return identity_permutation<MatGetOwnershipRange>(A, identity);
}

PetscErrorCode PetscH2HtoolIgnoreFlag(Mat, PetscBool)
{
  return PETSC_SUCCESS;
}
