#include "glue.h"

#include <string.h>

/* What PETSc's Fortran variables hold in place of an object that is not there. */
enum { NEVER_CREATED = -2, RETURNED_NULL = -3 };

static H2Callback *kernels; /* those in use, the newest first */

int h2_fortran_is_null(const void *address)
{
  return FORTRANNULLINTEGER(address) || FORTRANNULLREAL(address) || FORTRANNULLSCALAR(address) || FORTRANNULLBOOL(address);
}

void *h2_fortran_object(const void *variable)
{
  const intptr_t value = *(const intptr_t *)variable;
  return value == NEVER_CREATED || value == RETURNED_NULL ? NULL : (void *)value;
}

PetscViewer h2_fortran_viewer(PetscViewer *variable)
{
  PetscViewer viewer = NULL;
  PetscPatchDefaultViewers_Fortran(variable, viewer);
  return h2_fortran_object(&viewer);
}

void h2_fortran_mark_destroyed(void *variable)
{
  *(intptr_t *)variable = NEVER_CREATED;
}

PetscErrorCode h2_fortran_read_string(const char *padded, H2Length length, char **text)
{
  PetscFunctionBegin;
  *text = NULL;
  if (FORTRANNULLCHARACTER(padded)) PetscFunctionReturn(0);
  while (length > 0 && padded[length - 1] == ' ') length--;
  PetscCall(PetscCalloc1(length + 1, text));
  memcpy(*text, padded, length);
  PetscFunctionReturn(0);
}

void h2_fortran_write_string(const char *text, char *padded, H2Length length)
{
  memset(padded, ' ', length);
  if (text) memcpy(padded, text, strnlen(text, length));
}

PetscErrorCode h2_fortran_new_callback(H2Procedure *procedure, void *context, H2Callback **callback)
{
  PetscFunctionBegin;
  *callback = NULL;
  if (FORTRANNULLFUNCTION(procedure)) PetscFunctionReturn(0);
  PetscCall(PetscNew(callback));
  (*callback)->procedure = procedure;
  (*callback)->context = context;
  PetscFunctionReturn(0);
}

static PetscErrorCode release_kernel(void *context)
{
  H2Callback *kernel = context, **link = &kernels;
  PetscErrorCode code = 0;

  PetscFunctionBegin;
  while (*link != kernel) link = &(*link)->next;
  *link = kernel->next;
  if (kernel->destroy) kernel->destroy(kernel->context, &code);
  PetscCall(PetscFree(kernel));
  PetscFunctionReturn(code);
}

/* A kernel may outlive its matrix in a duplicate, so the library says when it ends. */
static PetscErrorCode keep_as_kernel(Mat A, H2Callback *kernel)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectGetId((PetscObject)A, &kernel->matrix));
  kernel->next = kernels;
  kernels = kernel;
  PetscCall(MatH2SetContextDestroy(A, release_kernel));
  PetscFunctionReturn(0);
}

static PetscErrorCode keep_with_object(PetscObject owner, const char *name, H2Callback *callback)
{
  PetscContainer container = NULL;

  PetscFunctionBegin;
  PetscCall(PetscContainerCreate(PETSC_COMM_SELF, &container));
  PetscCall(PetscContainerSetPointer(container, callback));
#if PETSC_VERSION_GE(3, 23, 0)
  PetscCall(PetscContainerSetCtxDestroy(container, PetscCtxDestroyDefault));
#else
  PetscCall(PetscContainerSetUserDestroy(container, PetscContainerUserDestroyDefault));
#endif
  PetscCall(PetscObjectCompose(owner, name, (PetscObject)container));
  PetscCall(PetscContainerDestroy(&container));
  PetscFunctionReturn(0);
}

PetscErrorCode h2_fortran_hand_over(PetscErrorCode code, void *owner, const char *setter, H2Callback *callback)
{
  PetscBool is_h2 = PETSC_FALSE;

  PetscFunctionBegin;
  if (code || !callback) {
    PetscCall(PetscFree(callback));
    PetscFunctionReturn(code);
  }
  PetscCall(PetscObjectTypeCompare(owner, MATH2, &is_h2));
  PetscCall(is_h2 ? keep_as_kernel(owner, callback) : keep_with_object(owner, setter, callback));
  PetscFunctionReturn(0);
}

static PetscErrorCode set_context_destroy(Mat A, H2Procedure *destroy)
{
  PetscBool is_h2 = PETSC_FALSE;
  PetscObjectId matrix = 0;
  H2Callback *kernel = kernels;

  PetscFunctionBegin;
  PetscCheck(A, PETSC_COMM_SELF, PETSC_ERR_ARG_NULL, "The matrix was not created");
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATH2, &is_h2));
  if (!is_h2) PetscFunctionReturn(0);
  PetscCall(PetscObjectGetId((PetscObject)A, &matrix));
  while (kernel && kernel->matrix != matrix) kernel = kernel->next;
  PetscCheck(kernel, PetscObjectComm((PetscObject)A), PETSC_ERR_ARG_WRONGSTATE,
             "This matrix was given no Fortran callback whose context it could own: call MatH2SetKernel() on it first");
  kernel->destroy = FORTRANNULLFUNCTION(destroy) ? NULL : (void (*)(void *, PetscErrorCode *))destroy;
  PetscFunctionReturn(0);
}

void FORTRAN_NAME(math2setcontextdestroy, MATH2SETCONTEXTDESTROY)(Mat *A, H2Procedure *destroy, PetscErrorCode *ierr)
{
  *ierr = set_context_destroy(h2_fortran_object(A), destroy);
}
