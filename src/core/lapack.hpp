// The BLAS and LAPACK routines in use, for the scalar type of the build, with 32-bit sizes.
#pragma once

#include "core/types.hpp"

#include <cstddef>

#ifdef PETSC_HAVE_64BIT_BLAS_INDICES
  #error "petsch2 needs a BLAS with 32-bit indices"
#endif

#ifdef PETSC_USE_COMPLEX
  #define H2_FORTRAN(name) __asm__("z" #name "_")
#else
  #define H2_FORTRAN(name) __asm__("d" #name "_")
#endif

// The trailing sizes are the lengths of Fortran's character arguments.
namespace h2::lapack {

void gemm(const char *, const char *, const int *m, const int *n, const int *k, const Scalar *alpha, const Scalar *a, const int *lda,
          const Scalar *b, const int *ldb, const Scalar *beta, Scalar *c, const int *ldc, std::size_t = 1, std::size_t = 1)
    H2_FORTRAN(gemm);
void trsm(const char *, const char *, const char *, const char *, const int *m, const int *n, const Scalar *alpha, const Scalar *a,
          const int *lda, Scalar *b, const int *ldb, std::size_t = 1, std::size_t = 1, std::size_t = 1, std::size_t = 1) H2_FORTRAN(trsm);
void potrf(const char *, const int *n, Scalar *a, const int *lda, int *info, std::size_t = 1) H2_FORTRAN(potrf);
void getrf(const int *m, const int *n, Scalar *a, const int *lda, int *swaps, int *info) H2_FORTRAN(getrf);
void getrs(const char *, const int *n, const int *count, const Scalar *a, const int *lda, const int *swaps, Scalar *b, const int *ldb,
           int *info, std::size_t = 1) H2_FORTRAN(getrs);
void stev(const char *, const int *n, Real *diagonal, Real *off_diagonal, Real *vectors, const int *ld, Real *work, int *info,
          std::size_t = 1) __asm__("dstev_");
void syev(const char *, const char *, const int *n, Real *a, const int *lda, Real *values, Real *work, const int *work_size, int *info,
          std::size_t = 1, std::size_t = 1) __asm__("dsyev_");

} // namespace h2::lapack
