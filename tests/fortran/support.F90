! Points, a direct sum, and callbacks of every kind for one kernel, exp(-r / length).
#include <petsch2/finclude/petsch2.h>

module support
  use petsch2
  implicit none

  PetscInt, parameter :: total = 900, two = 2, one_value = 1, none = 0
  PetscReal, parameter :: identity(2, 2) = reshape([1, 0, 0, 1], [2, 2])
  PetscReal :: points(two, 0:total - 1), weights(0:total - 1)
  PetscInt :: first, last, own
  PetscErrorCode :: ierr

  type context
    PetscReal :: length = 0.3d0
    integer :: calls = 0, destroyed = 0
    PetscErrorCode :: code = 0
    character(200) :: step = ''
  end type

contains

  subroutine expect(holds, claim)
    logical, intent(in) :: holds
    character(*), intent(in) :: claim

    if (holds) return
    print *, 'failed: ', claim
    error stop
  end subroutine

  subroutine make_points()
    PetscMPIInt :: mpi_rank, processes
    PetscInt :: i

    PetscCallMPIA(MPI_Comm_rank(PETSC_COMM_WORLD, mpi_rank, ierr))
    PetscCallMPIA(MPI_Comm_size(PETSC_COMM_WORLD, processes, ierr))
    do i = 0, total - 1
      points(:, i) = modulo(i*[0.75487767d0, 0.56984029d0], 1d0)
      weights(i) = 1 + points(1, i)
    end do
    first = total*mpi_rank/processes
    last = total*(mpi_rank + 1)/processes - 1
    own = last - first + 1
  end subroutine

  subroutine assemble(A)
    Mat :: A

    PetscCallA(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY, ierr))
    PetscCallA(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY, ierr))
  end subroutine

  ! Sets the local entries of x, whose first has the number `start`.
  subroutine put(values, start, x)
    PetscReal :: values(:)
    PetscInt :: start, i, count
    PetscScalar :: scalars(size(values))
    Vec :: x

    count = size(values)
    scalars = values
    PetscCallA(VecSetValues(x, count, [(i, i=start, start + count - 1)], scalars, INSERT_VALUES, ierr))
    PetscCallA(VecAssemblyBegin(x, ierr))
    PetscCallA(VecAssemblyEnd(x, ierr))
  end subroutine

  function local_product(A, values, start) result(found)
    Mat :: A
    PetscReal :: values(:)
    PetscInt :: start, i, count
    PetscScalar :: found(size(values))
    Vec :: x, y

    count = size(values)
    PetscCallA(MatCreateVecs(A, x, y, ierr))
    call put(values, start, x)
    PetscCallA(MatMult(A, x, y, ierr))
    PetscCallA(VecGetValues(y, count, [(i, i=start, start + count - 1)], found, ierr))
    PetscCallA(VecDestroy(x, ierr))
    PetscCallA(VecDestroy(y, ierr))
  end function

  ! The local rows of the kernel exp(-|map (x - y)|), times `values`.
  function direct_sums(map, values) result(sums)
    PetscReal :: map(2, 2), values(0:total - 1), sums(first:last)
    PetscInt :: i, j

    do i = first, last
      sums(i) = sum([(exp(-norm2(matmul(map, points(:, i) - points(:, j))))*values(j), j=0, total - 1)])
    end do
  end function

  subroutine expect_close(found, truth, claim)
    PetscScalar :: found(:)
    PetscReal :: truth(:)
    character(*) :: claim

    call expect(all(abs(found - truth) < 1d-6*maxval(abs(truth))), claim)
  end subroutine

  ! Compares A times the weights with the direct sum over the kernel, with the weights to the given power.
  subroutine expect_product(A, length, nugget, power, claim)
    Mat :: A
    PetscReal :: length, nugget
    integer :: power
    character(*) :: claim

    call expect_close(local_product(A, weights(first:last), first), &
                      nugget*weights(first:last) + direct_sums(identity/length, weights**power), claim)
  end subroutine

  subroutine by_index(dim, m, n, rows, cols, block, ctx, code)
    PetscInt :: dim, m, n, rows(m), cols(n), i, j
    PetscScalar :: block(m, n)
    type(context) :: ctx
    PetscErrorCode :: code

    forall (i=1:m, j=1:n) block(i, j) = exp(-norm2(points(:dim, rows(i)) - points(:dim, cols(j)))/ctx%length)
    code = ctx%code
  end subroutine

  PetscScalar function by_point(dim, x, y, length)
    PetscInt :: dim
    PetscReal :: x(dim), y(dim), length

    by_point = exp(-norm2(x - y)/length)
  end function

  ! Times the source's weight.
  subroutine by_record(dim, stride, m, n, rows, cols, targets, sources, block, lengths, code)
    PetscInt :: dim, stride, m, n, rows(m), cols(n), i, j
    PetscReal :: targets(stride, m), sources(stride, n), lengths(2)
    PetscScalar :: block(m, n)
    PetscErrorCode :: code

    forall (i=1:m, j=1:n) block(i, j) = exp(-norm2(targets(:dim, i) - sources(:dim, j))/lengths(2))*sources(dim + 1, j)
    code = 0
  end subroutine

  ! Component 2 of the target takes the kernel from component 1 of the source, and nothing else is coupled.
  subroutine by_node(dim, m, n, rows, cols, targets, sources, block, ctx, code)
    PetscInt :: dim, m, n, rows(m), cols(n), i, j
    PetscReal :: targets(dim, m), sources(dim, n)
    PetscScalar :: block(2, m, 2, n)
    type(context) :: ctx
    PetscErrorCode :: code

    call expect(all(targets == points(:, rows)) .and. all(sources == points(:, cols)), 'nodes come with their numbers')
    block = 0
    forall (i=1:m, j=1:n) block(2, i, 1, j) = exp(-norm2(targets(:, i) - sources(:, j))/ctx%length)
    code = 0
  end subroutine

  subroutine by_distance(n, r, values, ctx, code)
    PetscInt :: n
    PetscReal :: r(n)
    PetscScalar :: values(n)
    type(context) :: ctx
    PetscErrorCode :: code

    values = exp(-r/ctx%length)
    code = 0
  end subroutine

  subroutine count_destruction(ctx, code)
    type(context) :: ctx
    PetscErrorCode :: code

    ctx%destroyed = ctx%destroyed + 1
    code = 0
  end subroutine

  subroutine watch(gp, phase, fraction, step, ctx, code)
    PetscH2GP :: gp
    PetscH2GPPhase :: phase
    PetscReal :: fraction
    character(*) :: step
    type(context) :: ctx
    PetscErrorCode :: code

    call expect(gp%v /= 0 .and. fraction <= 1 .and. PetscH2GPPhases(phase) /= '', 'a monitor is told of a phase')
    ctx%calls = ctx%calls + 1
    if (len(step) > 0) ctx%step = step
    code = ctx%code
  end subroutine
end module
