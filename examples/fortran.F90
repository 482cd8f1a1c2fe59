! Solves a dense system whose kernel, 1 / (1 + (r / length)^2), is a Fortran subroutine. Build it with
!   mpif90 fortran.F90 $(pkg-config --cflags --libs petsch2)
#include <petsch2/finclude/petsch2.h>

! PETSc's own PetscCallA() serves too, but expands to lines that need -ffree-line-length-none.
#define Try(statement) call statement; if (ierr /= 0) error stop

module cauchy_kernel
  use petsch2
  implicit none

  type cloud
    PetscReal :: length
    PetscReal, allocatable :: points(:, :)
  end type

contains

  ! Rows and columns count from 0, as in PETSc.
  subroutine fill_block(dim, m, n, rows, cols, block, ctx, ierr)
    PetscInt :: dim, m, n, rows(m), cols(n), i, j
    PetscScalar :: block(m, n)
    type(cloud) :: ctx
    PetscErrorCode :: ierr

    do j = 1, n
      do i = 1, m
        block(i, j) = 1/(1 + sum((ctx%points(:dim, rows(i)) - ctx%points(:dim, cols(j)))**2)/ctx%length**2)
      end do
    end do
    ierr = 0
  end subroutine
end module

program solve
  use cauchy_kernel
  implicit none

  PetscInt, parameter :: total = 5000, dim = 2
  PetscScalar, parameter :: one = 1, nugget = 0.01d0
  type(cloud), target :: ctx
  PetscInt :: i, first, last, iterations
  PetscReal :: residual
  PetscMPIInt :: mpi_rank, processes
  PetscErrorCode :: ierr
  Mat :: A
  Vec :: x, b
  KSP :: ksp
  PC :: pc

  Try(PetscInitialize(ierr))
  Try(MPI_Comm_rank(PETSC_COMM_WORLD, mpi_rank, ierr))
  Try(MPI_Comm_size(PETSC_COMM_WORLD, processes, ierr))

  ! Every process knows all the points, and gives the matrix those of its own rows.
  ctx%length = 0.05d0
  allocate (ctx%points(dim, 0:total - 1))
  do i = 0, total - 1
    ctx%points(:, i) = modulo(i*[0.75487767d0, 0.56984029d0], 1d0)
  end do
  first = total*mpi_rank/processes
  last = total*(mpi_rank + 1)/processes - 1

  Try(MatCreate(PETSC_COMM_WORLD, A, ierr))
  Try(MatSetSizes(A, last - first + 1, last - first + 1, total, total, ierr))
  Try(PetscH2InitializePackage(ierr))
  Try(MatSetType(A, MATH2, ierr))
  Try(MatH2SetPoints(A, dim, ctx%points(:, first:last), ctx%points(:, first:last), ierr))
  Try(MatH2SetKernel(A, fill_block, ctx, ierr))
  Try(MatH2SetNugget(A, nugget, PETSC_NULL_VEC, ierr))
  Try(MatSetOption(A, MAT_SPD, PETSC_TRUE, ierr))
  Try(MatSetFromOptions(A, ierr))
  Try(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY, ierr))
  Try(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY, ierr))

  Try(MatCreateVecs(A, x, b, ierr))
  Try(VecSet(b, one, ierr))
  Try(KSPCreate(PETSC_COMM_WORLD, ksp, ierr))
  Try(KSPSetOperators(ksp, A, A, ierr))
  Try(KSPSetType(ksp, KSPCG, ierr))
  Try(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE, ierr))
  Try(KSPGetPC(ksp, pc, ierr))
  Try(PCSetType(pc, PCH2MG, ierr))
  Try(KSPSetFromOptions(ksp, ierr))
  Try(KSPSolve(ksp, b, x, ierr))

  Try(KSPGetIterationNumber(ksp, iterations, ierr))
  Try(MatH2EstimateResidual(A, b, x, residual, ierr))
  if (mpi_rank == 0) print '(a, i0, /, a, es8.2)', 'iterations: ', iterations, 'exact residual: ', residual

  Try(KSPDestroy(ksp, ierr))
  Try(VecDestroy(b, ierr))
  Try(VecDestroy(x, ierr))
  Try(MatDestroy(A, ierr))
  deallocate (ctx%points)
  Try(PetscFinalize(ierr))
end program
