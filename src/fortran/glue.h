/* What the generated entry points for Fortran share. Fortran passes everything by address, and the lengths of strings last. */
#ifndef PETSCH2_FORTRAN_GLUE_H
#define PETSCH2_FORTRAN_GLUE_H

#include <petsch2_bem.h>
#include <petsch2_gp.h>
#if PETSC_VERSION_GE(3, 23, 0)
  #include <petsc/private/ftnimpl.h>
#else
  #include <petsc/private/fortranimpl.h>
#endif

#if defined(PETSC_HAVE_FORTRAN_CAPS)
  #define FORTRAN_NAME(lower, UPPER) UPPER
#elif defined(PETSC_HAVE_FORTRAN_UNDERSCORE)
  #define FORTRAN_NAME(lower, UPPER) lower##_
#else
  #define FORTRAN_NAME(lower, UPPER) lower
#endif

typedef PETSC_FORTRAN_CHARLEN_T H2Length;
typedef void H2Procedure(void);

/* NULL in place of PETSC_NULL_INTEGER, PETSC_NULL_REAL and their kin. */
#define OR_NULL(address) (h2_fortran_is_null(address) ? NULL : (address))
int h2_fortran_is_null(const void *address);

/* The object in a Fortran variable: NULL if that was never created, or is destroyed. */
void *h2_fortran_object(const void *variable);
PetscViewer h2_fortran_viewer(PetscViewer *variable);
void h2_fortran_mark_destroyed(void *variable);

/* A copy without the trailing blanks, for PetscFree(); and the way back. */
PetscErrorCode h2_fortran_read_string(const char *padded, H2Length length, char **text);
void h2_fortran_write_string(const char *text, char *padded, H2Length length);

/* A Fortran procedure with its context. The library holds it as the context of a C function that calls it. */
typedef struct H2Callback {
  H2Procedure *procedure;
  void *context;
  void (*destroy)(void *context, PetscErrorCode *ierr);
  PetscObjectId matrix;
  struct H2Callback *next;
} H2Callback;

/* NULL for PETSC_NULL_FUNCTION. */
PetscErrorCode h2_fortran_new_callback(H2Procedure *procedure, void *context, H2Callback **callback);

/* Follows the call of the function `setter`, whose result was `code`: the callback then lives as long as `owner` needs it. */
PetscErrorCode h2_fortran_hand_over(PetscErrorCode code, void *owner, const char *setter, H2Callback *callback);

#endif
