// The products of a MATH2 with vectors and dense matrices.
#include "core/random.hpp"
#include "mat/glue/exact_products.hpp"
#include "mat/glue/state.hpp"
#include "mat/resident_operator.hpp"
#include "sys/dense_blocks.hpp"
#include "sys/device_option.hpp"
#include "sys/gpu_vectors.hpp"
#include "sys/options.hpp"

#include <petsc/private/matimpl.h>

namespace h2 {

namespace {

// Y = op(A) X.
void apply(Mat A, Op op, ConstView X, View Y)
{
  if (!is_complex || op != Op::adjoint) return multiply(A, transposes(op), X, Y);
  multiply(A, true, copy_of(X, Op::conjugate), Y);
  copy(Y, Y, Op::conjugate);
}

const ResidentOperator &resident_operator_of(Mat A)
{
  H2State &state = assembled_state(A);
  auto &[op, matrix, version] = state.resident;
  if (!op || &op->executor() != &chosen_executor() || matrix.lock() != state.op.matrix || version != object(A)->state) {
    op = nullptr;
    op = std::make_shared<ResidentOperator>(state.op, chosen_executor());
    matrix = state.op.matrix;
    version = object(A)->state;
  }
  return *op;
}

// The same for PETSc's vectors or dense matrices on a GPU. False if they are not, or if the product needs the host.
template <class Handle>
bool apply_on_gpu(Mat A, Op op, Handle x, Handle y)
{
  const Operator *plain = are_for_gpu(object(x), object(y)) ? plain_operator_of(A) : nullptr;
  return plain != nullptr && map_on_gpu(x, y, [&](exec::ConstVectors X, exec::Vectors Y) {
           const ClusterTree &in = (transposes(op) ? plain->rows() : plain->cols()).tree(),
                             &out = (transposes(op) ? plain->cols() : plain->rows()).tree();
           const exec::VectorOps &ops = chosen_executor().vectors();
           const auto conjugate_for_adjoint = [&](exec::Vectors Z) {
             if (is_complex && op == Op::adjoint) on_executor(in.comm(), [&] { ops.combine({.X = Z, .Y = Z, .conjugates = true}); });
           };
           map_in_tree_order(in, out, ops, X, Y, [&](exec::Vectors from, exec::Vectors to) {
             conjugate_for_adjoint(from);
             resident_operator_of(A).multiply(transposes(op), from, to);
             conjugate_for_adjoint(to);
           });
         });
}

template <Op op>
PetscErrorCode MatMult_H2(Mat A, Vec x, Vec y)
{
  return guarded([&] {
    if (!apply_on_gpu(A, op, x, y)) map_vector(x, y, [&](ConstView in, View out) { apply(A, op, in, out); });
  });
}

template <Op op>
PetscErrorCode MatMultAdd_H2(Mat A, Vec x, Vec y, Vec z)
{
  return guarded([&] {
    const Scratch product(1, transposes(op) ? A->cmap->n : A->rmap->n);
    apply(A, op, ReadValues(x).view(), product);
    if (z != y) check(VecCopy(y, z));
    add(1, product, WriteValues(z).view());
  });
}

PetscErrorCode MatProductNumeric_H2(Mat C)
{
  return guarded([&] {
    const Mat_Product &product = *C->product;
    assembled_state(product.A);
    const bool transposed = product.type == MATPRODUCT_AtB;
    const PetscLayout in = transposed ? product.A->rmap : product.A->cmap, out = transposed ? product.A->cmap : product.A->rmap;
    require(Comm(comm_of(C)).all(product.B->rmap->n == in->n && C->rmap->n == out->n), Fault::wrong_size,
            "The rows of the dense matrices do not have the layouts that the product needs");
    if (!apply_on_gpu(product.A, transposed ? Op::transpose : Op::plain, product.B, C))
      map_columns(product.B, C, [&](ConstView X, View Y) { multiply(product.A, transposed, X, Y); });
    check(MatAssemblyBegin(C, MAT_FINAL_ASSEMBLY));
    check(MatAssemblyEnd(C, MAT_FINAL_ASSEMBLY));
  });
}

PetscErrorCode MatProductSymbolic_H2(Mat C)
{
  return guarded([&] {
    const Mat_Product &product = *C->product;
    const PetscLayout rows = product.type == MATPRODUCT_AtB ? product.A->cmap : product.A->rmap, cols = product.B->cmap;
    check(MatSetSizes(C, rows->n, cols->n, rows->N, cols->N));
    PetscBool dense = PETSC_FALSE;
    check(PetscObjectBaseTypeCompareAny(object(C), &dense, MATSEQDENSE, MATMPIDENSE, ""));
    if (!dense) check(MatSetType(C, object(product.B)->type_name));
    check(MatSetUp(C));
    C->ops->productsymbolic = MatProductSymbolic_H2;
    C->ops->productnumeric = MatProductNumeric_H2;
  });
}

PetscErrorCode MatProductSetFromOptions_H2(Mat C)
{
  if (C->product->type == MATPRODUCT_AB || C->product->type == MATPRODUCT_AtB) C->ops->productsymbolic = MatProductSymbolic_H2;
  return PETSC_SUCCESS;
}

template <bool hermitian>
PetscErrorCode MatIsSymmetric_H2(Mat A, PetscReal tolerance, PetscBool *result)
{
  return guarded([&] {
    H2State &state = assembled_state(A);
    const bool known = hermitian ? state.structure.hermitian : state.structure.symmetric;
    give(result, known || is_near_its_mirror(A, hermitian, tolerance));
    state.awaits_echo = tolerance == 0;
  });
}

} // namespace

void add_product(Mat S, bool transposed, ConstView X, View Y)
{
  Owned<Vec> x, y;
  check(transposed ? MatCreateVecs(S, y.out(), x.out()) : MatCreateVecs(S, x.out(), y.out()));
  for (Index w = 0; w < X.rows; ++w) {
    copy(X.block(w, 0, 1, X.cols), WriteValues(x).view());
    check(transposed ? MatMultTranspose(S, x, y) : MatMult(S, x, y));
    add(1, ReadValues(y).view(), Y.block(w, 0, 1, Y.cols));
  }
}

void multiply(Mat A, bool transposed, ConstView X, View Y)
{
  const H2State &state = assembled_state(A);
  const Index in = transposed ? A->rmap->n : A->cmap->n, out = transposed ? A->cmap->n : A->rmap->n;
  require(X.cols == in && Y.cols == out, Fault::wrong_size, "The product needs ", in, " and ", out, " local rows, but was given ", X.cols,
          " and ", Y.cols);
  state.op.multiply(transposed, X, Y);
  if (state.sparse) add_product(state.sparse, transposed, X, Y);
  answer_demand(A, transposed, X, Y);
}

const Operator *plain_operator_of(Mat A)
{
  if (A->ops->mult != MatMult_H2<Op::plain> || has_demand()) return nullptr;
  const H2State &state = assembled_state(A);
  return !state.sparse && ResidentOperator::can_hold(state.op) ? &state.op : nullptr;
}

bool acts_symmetric(Mat A, bool hermitian, Real tolerance)
{
  const Comm comm(comm_of(A));
  if (!comm.all(A->rmap->n == A->cmap->n)) return false;
  Owned<Vec> x, y, z;
  check(MatCreateVecs(A, x.out(), y.out()));
  check(VecDuplicate(y, z.out()));
  {
    const WriteValues values(x);
    for (Index i = 0; i < A->cmap->n; ++i) values.view()(0, i) = random_normal(hash(A->cmap->rstart + i));
  }
  check(MatMult(A, x, y));
  check(MatMultTranspose(A, x, z));
  if (hermitian) check(VecConjugate(z)); // x is real
  check(VecAXPY(z, -1, y));
  Real size = 0, difference = 0;
  check(VecNorm(y, NORM_2, &size));
  check(VecNorm(z, NORM_2, &difference));
  return difference <= std::max(tolerance, 64 * epsilon) * size;
}

void add_products(Mat A)
{
  A->ops->mult = MatMult_H2<Op::plain>;
  A->ops->multtranspose = MatMult_H2<Op::transpose>;
  A->ops->multhermitiantranspose = MatMult_H2<Op::adjoint>;
  A->ops->multadd = MatMultAdd_H2<Op::plain>;
  A->ops->multtransposeadd = MatMultAdd_H2<Op::transpose>;
  A->ops->multhermitiantransposeadd = MatMultAdd_H2<Op::adjoint>;
  A->ops->issymmetric = MatIsSymmetric_H2<false>;
  A->ops->ishermitian = MatIsSymmetric_H2<true>;
  compose(A, "MatProductSetFromOptions_h2_seqdense_C", MatProductSetFromOptions_H2);
  compose(A, "MatProductSetFromOptions_h2_mpidense_C", MatProductSetFromOptions_H2);
  compose(A, "MatProductSetFromOptions_h2_seqdensecuda_C", MatProductSetFromOptions_H2);
  compose(A, "MatProductSetFromOptions_h2_mpidensecuda_C", MatProductSetFromOptions_H2);
}

} // namespace h2
