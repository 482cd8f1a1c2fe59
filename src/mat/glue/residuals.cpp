#include "mat/glue/residuals.hpp"

#include "mat/direct_sums.hpp"
#include "mat/glue/state.hpp"
#include "sys/options.hpp"

#include <petsc/private/matimpl.h>

namespace h2 {

Matrix residual_of(Mat A, Vec b, Vec x)
{
  require(b != nullptr && x != nullptr, Fault::wrong_argument, "A vector is NULL");
  const ReadValues right_side(b), solution(x);
  require(Comm(comm_of(A)).all(right_side.view().cols == A->rmap->n && solution.view().cols == A->cmap->n), Fault::wrong_size,
          "b needs the layout of the matrix's rows, and x that of its columns");
  Matrix r(1, A->rmap->n);
  multiply(A, false, solution.view(), r);
  scale(-1, r), add(1, right_side.view(), r);
  return r;
}

void project_out(MatNullSpace space, View X)
{
  if (space == nullptr) return;
  Owned<Vec> x;
  check(VecCreateMPI(comm_of(space), static_cast<PetscInt>(X.cols), PETSC_DETERMINE, x.out()));
  for (Index w = 0; w < X.rows; ++w) {
    copy(X.block(w, 0, 1, X.cols), WriteValues(x).view());
    check(MatNullSpaceRemove(space, x));
    copy(ReadValues(x).view(), X.block(w, 0, 1, X.cols));
  }
}

} // namespace h2

PetscErrorCode MatH2EstimateResidual(Mat A, Vec b, Vec x, PetscReal *relative)
{
  using namespace h2;
  return guarded([&] {
    const auto &state = assembled_state(A);
    const Comm comm(comm_of(A));
    Matrix r = residual_of(A, b, x);
    if (state.structure.definite || state.tail) project_out(A->nullsp, r);
    const ReadValues right_side(b), solution(x);
    const Real residual = estimate_exact_residual(state.op, r, solution.view()),
               size = std::sqrt(comm.sum(squared_norm(right_side.view())));
    give(relative, size == 0 ? residual : residual / size);
  });
}
