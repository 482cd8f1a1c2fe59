! Passes each kind of argument between Fortran and the library. Any failure stops it.
#include <petsch2/finclude/petsch2.h>

program interface_test
  use support
  implicit none

  PetscCallA(PetscInitialize(ierr))
  call make_points()
  call named_kernel_is_solved_saved_and_loaded()
  call callbacks_get_their_contexts()
  call nodes_have_blocks()
  call maps_and_parameters_change_the_kernel()
  call a_tail_is_recovered()
  call a_context_lives_as_long_as_a_duplicate()
  call a_closed_surface_keeps_gausss_law()
  call errors_come_back()
  call a_process_is_fitted_and_watched()
  PetscCallA(PetscFinalize(ierr))
  print '(a)', 'passed'

contains

  subroutine named_kernel_is_solved_saved_and_loaded()
    PetscScalar, parameter :: nugget = 0.5d0, one = 1
    PetscInt, parameter :: leaf = 40
    PetscInt :: count
    PetscReal :: number, error
    PetscBool :: keep
    MatH2StorageType :: storage
    character(80) :: message
    character(20) :: file = 'saved.h2'
    Mat :: A, B, U
    Vec :: x, y
    KSP :: ksp
    PC :: pc
    PetscViewer :: viewer

    PetscCallA(MatCreateH2(PETSC_COMM_WORLD, own, own, total, total, two, points(:, first:), points(:, first:), MAT_H2_EXPONENTIAL, 0.2d0, A, ierr))
    PetscCallA(MatH2SetNugget(A, nugget, PETSC_NULL_VEC, ierr))
    PetscCallA(MatH2SetLeafSize(A, leaf, ierr))
    PetscCallA(MatH2SetStorage(A, MAT_H2_STORAGE_ON_THE_FLY, ierr))
    PetscCallA(MatH2SetKeepDefinite(A, PETSC_FALSE, ierr))
    PetscCallA(MatH2GetKeepDefinite(A, keep, ierr))
    call expect(logical(.not. keep), 'false stays false')
    PetscCallA(MatH2SetKeepDefinite(A, PETSC_TRUE, ierr))
    PetscCallA(MatH2GetKeepDefinite(A, keep, ierr))
    PetscCallA(MatH2GetLeafSize(A, count, ierr))
    PetscCallA(MatH2GetStorage(A, storage, ierr))
    call expect(logical(keep) .and. count == leaf .and. storage == MAT_H2_STORAGE_ON_THE_FLY, 'getters give what was set')
    call expect(MatH2KernelTypes(MAT_H2_MATERN52) == 'matern52' .and. MatH2KernelTypes(-1) == '', 'a table gives names')
    call assemble(A)
    call expect_product(A, 0.2d0, 0.5d0, 1, 'a named kernel')

    PetscCallA(MatCreateVecs(A, x, y, ierr))
    PetscCallA(VecSet(y, one, ierr))
    PetscCallA(KSPCreate(PETSC_COMM_WORLD, ksp, ierr))
    PetscCallA(KSPSetOperators(ksp, A, A, ierr))
    PetscCallA(KSPSetType(ksp, KSPH2CG, ierr))
    PetscCallA(KSPGetPC(ksp, pc, ierr))
    PetscCallA(PCSetType(pc, PCH2MG, ierr))
    PetscCallA(PCH2MGSetCycleType(pc, PC_H2MG_CYCLE_W, ierr))
    PetscCallA(KSPSolve(ksp, y, x, ierr))
    PetscCallA(MatH2EstimateResidual(A, y, x, number, ierr))
    call expect(number > 0 .and. number < 1d-3, 'the system is solved')
    message = 'not yet asked for'
    PetscCallA(PCH2MGGetFailureMessage(pc, message, ierr))
    call expect(message == '', 'no failure is a blank message')
    PetscCallA(PCH2MGEstimateLogDeterminant(pc, number, error, ierr))
    PetscCallA(PCH2MGEstimateLogDeterminant(pc, error, PETSC_NULL_REAL, ierr))
    call expect(abs(number - error) < 1d-3*abs(number), 'a result may be declined')
    PetscCallA(PCH2MGGetOperator(pc, none, U, ierr))
    call expect_product(U, 0.2d0, 0.5d0, 1, 'a borrowed matrix')

    PetscCallA(MatH2Save(A, file, ierr))
    PetscCallA(MatCreate(PETSC_COMM_WORLD, B, ierr))
    PetscCallA(MatSetType(B, MATH2, ierr))
    PetscCallA(PetscViewerBinaryOpen(PETSC_COMM_WORLD, 'saved.h2', FILE_MODE_READ, viewer, ierr))
    PetscCallA(MatLoad(B, viewer, ierr))
    call expect_product(B, 0.2d0, 0.5d0, 1, 'a name loses its trailing blanks')

    PetscCallA(PetscViewerDestroy(viewer, ierr))
    PetscCallA(KSPDestroy(ksp, ierr))
    PetscCallA(VecDestroy(x, ierr))
    PetscCallA(VecDestroy(y, ierr))
    PetscCallA(MatDestroy(B, ierr))
    PetscCallA(MatDestroy(A, ierr))
  end subroutine

  subroutine callbacks_get_their_contexts()
    type(context), target :: ctx
    PetscReal, target :: length = 0.4d0, lengths(2) = [9d0, 0.5d0]
    Mat :: A, B

    PetscCallA(MatCreateH2FromKernel(PETSC_COMM_WORLD, own, own, total, total, two, points(:, first:), points(:, first:), by_index, ctx, A, ierr))
    PetscCallA(MatCreateH2FromPointKernel(PETSC_COMM_WORLD, own, own, total, total, two, points(:, first:), points(:, first:), by_point, length, B, ierr))
    call assemble(A)
    call assemble(B)
    call expect_product(A, ctx%length, 0d0, 1, 'a kernel of indices')
    call expect_product(B, length, 0d0, 1, 'a kernel of points')

    PetscCallA(MatH2SetDataKernel(A, one_value, weights(first:), weights(first:), by_record, lengths, ierr))
    call assemble(A)
    call expect_product(A, lengths(2), 0d0, 2, 'a kernel of records')
    PetscCallA(MatH2SetRadialKernel(B, by_distance, ctx, ierr))
    call assemble(B)
    call expect_product(B, ctx%length, 0d0, 1, 'a kernel of distances')
    PetscCallA(MatDestroy(B, ierr))
    PetscCallA(MatDestroy(A, ierr))
  end subroutine

  subroutine nodes_have_blocks()
    type(context), target :: ctx
    PetscReal :: given(2, first:last), truth(2, first:last)
    Mat :: A

    PetscCallA(MatCreate(PETSC_COMM_WORLD, A, ierr))
    PetscCallA(MatSetSizes(A, 2*own, 2*own, 2*total, 2*total, ierr))
    PetscCallA(MatSetType(A, MATH2, ierr))
    PetscCallA(MatH2SetNodes(A, two, two, points(:, first:), points(:, first:), ierr))
    PetscCallA(MatH2SetNodeKernel(A, by_node, ctx, ierr))
    call assemble(A)
    given(1, :) = weights(first:last)
    given(2, :) = 7
    truth(1, :) = 0
    truth(2, :) = direct_sums(identity/ctx%length, weights)
    call expect_close(local_product(A, [given], 2*first), [truth], 'a kernel of nodes')
    PetscCallA(MatDestroy(A, ierr))
  end subroutine

  subroutine maps_and_parameters_change_the_kernel()
    PetscReal, parameter :: shear(2, 2) = reshape([3, 0, 2, 5], [2, 2])
    PetscScalar :: values(2)
    Mat :: A

    PetscCallA(MatH2EvaluateNamedKernel(MAT_H2_RATIONAL_QUADRATIC, real(PETSC_DECIDE, kind(1d0)), two, [0d0, 2d0], values, ierr))
    call expect_close(values, [1d0, 1d0/3], 'a parameter has a default')
    PetscCallA(MatCreateH2(PETSC_COMM_WORLD, own, own, total, total, two, points(:, first:), points(:, first:), MAT_H2_MATERN, 1d0, A, ierr))
    PetscCallA(MatH2SetKernelParameter(A, 0.5d0, ierr))
    PetscCallA(MatH2SetLengths(A, [0.25d0, 0.25d0], ierr))
    call assemble(A)
    call expect_product(A, 0.25d0, 0d0, 1, 'a smoothness of 1/2 is the exponential')
    PetscCallA(MatH2SetCoordinateMap(A, transpose(shear), ierr))
    call assemble(A)
    call expect_close(local_product(A, weights(first:last), first), direct_sums(shear, weights), 'a map goes row after row')
    PetscCallA(MatDestroy(A, ierr))
  end subroutine

  subroutine a_tail_is_recovered()
    PetscReal :: centre(2), scale(2)
    PetscScalar :: coefficients(3), found(1)
    PetscInt :: count
    Mat :: A
    Vec :: x, f

    PetscCallA(MatCreateH2(PETSC_COMM_WORLD, own, own, total, total, two, points(:, first:), points(:, first:), MAT_H2_THIN_PLATE_SPLINE, 1d0, A, ierr))
    PetscCallA(MatH2SetTail(A, one_value, ierr))
    call assemble(A)
    PetscCallA(MatCreateVecs(A, x, f, ierr))
    call put(2 + 3*points(1, first:last) - points(2, first:last), first, f)
    PetscCallA(MatH2GetTailSize(A, count, ierr))
    call expect(count == 3, 'a plane has three coefficients')
    PetscCallA(MatH2RecoverTail(A, f, x, coefficients, ierr))
    PetscCallA(MatH2GetTailFrame(A, centre, scale, ierr))
    call expect_close(coefficients, [2 + 3*centre(1) - centre(2), 3*scale(1), -scale(2)], 'a plane is its own tail')
    PetscCallA(MatH2AddTail(A, coefficients, 10*points(:, first:), x, ierr))
    PetscCallA(VecGetValues(x, one_value, [last], found, ierr))
    call expect_close(found, [2 + 30*points(1, last) - 10*points(2, last)], 'a tail is evaluated elsewhere')
    PetscCallA(VecDestroy(x, ierr))
    PetscCallA(VecDestroy(f, ierr))
    PetscCallA(MatDestroy(A, ierr))
  end subroutine

  subroutine a_context_lives_as_long_as_a_duplicate()
    type(context), target :: ctx
    Mat :: A, B

    PetscCallA(MatCreateH2FromKernel(PETSC_COMM_WORLD, own, own, total, total, two, points(:, first:), points(:, first:), by_index, ctx, A, ierr))
    PetscCallA(MatH2SetContextDestroy(A, count_destruction, ierr))
    PetscCallA(MatH2SetStorage(A, MAT_H2_STORAGE_ON_THE_FLY, ierr))
    call assemble(A)
    PetscCallA(MatDuplicate(A, MAT_COPY_VALUES, B, ierr))
    PetscCallA(MatDestroy(A, ierr))
    call expect(ctx%destroyed == 0, 'the duplicate keeps the context')
    call expect_product(B, ctx%length, 0d0, 1, 'the duplicate calls the kernel')
    PetscCallA(MatDestroy(B, ierr))
    call expect(ctx%destroyed == 1, 'the context is destroyed once')
  end subroutine

  ! Each process gives a tetrahedron of its own.
  subroutine a_closed_surface_keeps_gausss_law()
    PetscInt, parameter :: faces = 4, three = 3
    PetscScalar, parameter :: one = 1
    PetscReal :: vertices(3, 4), corners(3, 12), largest
    Mat :: A
    Vec :: x, y

    vertices = reshape([1, 1, 1, 1, -1, -1, -1, 1, -1, -1, -1, 1], [3, 4]) + 10*first
    corners = vertices(:, [1, 2, 3, 1, 3, 4, 1, 4, 2, 2, 4, 3])
    PetscCallA(MatCreateH2Boundary(PETSC_COMM_WORLD, faces, faces, three, three, corners, corners, MAT_H2_DOUBLE_LAYER, 0d0, A, ierr))
    PetscCallA(MatH2BoundarySetIdentity(A, 0.25d0, spread(0.25d0, 1, 4), ierr))
    call assemble(A)
    PetscCallA(MatCreateVecs(A, x, y, ierr))
    PetscCallA(VecSet(x, one, ierr))
    PetscCallA(MatMult(A, x, y, ierr))
    PetscCallA(VecNorm(y, NORM_INFINITY, largest, ierr))
    call expect(largest < 1d-5, 'an even double layer vanishes outside')
    PetscCallA(VecDestroy(x, ierr))
    PetscCallA(VecDestroy(y, ierr))
    PetscCallA(MatDestroy(A, ierr))
  end subroutine

  subroutine errors_come_back()
    type(context), target :: ctx
    Mat :: A

    ctx%code = 77
    PetscCallA(MatCreateH2FromKernel(PETSC_COMM_SELF, total, total, total, total, two, points, points, by_index, ctx, A, ierr))
    call MatH2SetTolerance(A, 2d0, ierr)
    call expect(ierr == PETSC_ERR_ARG_OUTOFRANGE, 'a bad value is refused')
    PetscCallA(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY, ierr))
    call MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY, ierr)
    call expect(ierr == 77, 'the code of a callback arrives')
    PetscCallA(MatDestroy(A, ierr))
  end subroutine

  subroutine a_process_is_fitted_and_watched()
#if PETSC_VERSION_LT(3, 22, 0)
#define PETSC_NULL_REAL_ARRAY PETSC_NULL_REAL
#endif
    PetscInt, parameter :: share = 100
    type(context), target :: ctx
    PetscH2GP :: gp
    PetscH2GPFitResult :: result
    PetscReal :: at(two, share), values(share), means(1), length(two)
    PetscInt :: count
    integer :: calls

    at = points(:, first:first + share - 1)
    values = sin(4*at(1, :)) + at(2, :) + 0.01d0*cos(1d4*at(1, :))
    PetscCallA(PetscH2GPCreate(PETSC_COMM_WORLD, gp, ierr))
    PetscCallA(PetscH2GPSetOptionsPrefix(gp, 'unused_', ierr))
    PetscCallA(PetscH2GPSetData(gp, share, two, at, values, PETSC_NULL_REAL_ARRAY, none, PETSC_NULL_REAL_ARRAY, ierr))
    PetscCallA(PetscH2GPSetKernels(gp, one_value, [MAT_H2_MATERN52], ierr))
    PetscCallA(PetscH2GPSetMonitor(gp, watch, ctx, ierr))
    PetscCallA(PetscH2GPFit(gp, result, PETSC_NULL_INTEGER, ierr))
    call expect(result == PETSC_H2GP_FIT_CONVERGED .and. index(ctx%step, 'length') > 0, 'the monitor reads the steps of the fit')
    PetscCallA(PetscH2GPGetParameter(gp, PETSC_H2GP_LENGTH, none, count, length, PETSC_NULL_REAL_ARRAY, ierr))
    call expect(count >= 1 .and. all(length(1:count) > 0.1d0), 'lengths are fitted')
    PetscCallA(PetscH2GPView(gp, PETSC_VIEWER_STDOUT_WORLD, ierr))

    calls = ctx%calls
    PetscCallA(PetscH2GPSetMonitor(gp, PETSC_NULL_FUNCTION, ctx, ierr))
    PetscCallA(PetscH2GPSetTargets(gp, one_value, [0.5d0, 0.25d0], PETSC_NULL_REAL_ARRAY, ierr))
    PetscCallA(PetscH2GPGetMeans(gp, means, ierr))
    call expect(abs(means(1) - sin(2d0) - 0.25d0) < 0.02d0, 'the mean is near the truth')
    call expect(ctx%calls == calls, 'a monitor can be removed')
    PetscCallA(PetscH2GPDestroy(gp, ierr))
    PetscCallA(PetscH2GPDestroy(gp, ierr))
  end subroutine
end program
