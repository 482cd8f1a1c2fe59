// PETSc for tests: handles that destroy themselves, errors as values, and vectors that every process holds whole.
#pragma once

#include "common/handles.hpp"

#include <petsch2.h>

#include <functional>
#include <string>
#include <utility>
#include <vector>

namespace support {

using Real = PetscReal;
using Scalar = PetscScalar;
using Values = std::vector<Scalar>;

#ifdef PETSC_USE_COMPLEX
constexpr bool is_complex = true;
#else
constexpr bool is_complex = false;
#endif

// a + b i, or a where scalars are real.
Scalar scalar(Real a, Real b);

// Throws PETSc's message if `code` is not zero.
void ok(int code);

struct Failure {
  int code = 0;
  std::string message;
};

// What PETSc reported for a call that returned `code`.
Failure failure_of(int code);

template <class Handle>
using Held = driver::Owned<Handle>;

// Stands in for the options database during its scope.
class Options {
public:
  explicit Options(const std::string &text);
  Options(const Options &) = delete;
  ~Options();

private:
  PetscOptions options_ = nullptr;
};

// An integer from the command line.
PetscInt integer_option(const char *name, PetscInt fallback);

int process_count(MPI_Comm comm = PETSC_COMM_WORLD);
int mpi_rank(MPI_Comm comm = PETSC_COMM_WORLD);
Real sum_over(MPI_Comm comm, Real value);

// Runs `work` on the communicator of each colour that is not MPI_UNDEFINED.
void on_subcommunicator(int colour, const std::function<void(MPI_Comm)> &work);

// Vectors in the layout of A's rows or columns, filled with `values` if there are any.
Held<Vec> row_vector(Mat A, const Values &values = {});
Held<Vec> column_vector(Mat A, const Values &values = {});
Values gather(Vec x);

// A dense matrix in the layout of the vector `like`.
Held<Mat> dense_block(Vec like, const std::vector<Values> &columns);
std::vector<Values> gather_columns(Mat X);

Values times(Mat A, const Values &x);
Values transpose_times(Mat A, const Values &x);
Values apply_cycle(PC pc, const Values &b, bool transposed = false);

Real norm(const Values &x);
Scalar dot(const Values &x, const Values &y); // x^H y
Values combine(Scalar a, const Values &x, Scalar b, const Values &y);
Values permuted(const Values &x, const std::vector<PetscInt> &order);
Real relative_distance(const Values &found, const Values &expected); // absolute if `expected` is zero

// The ASCII view of a Mat, a PC or a KSP, on every process.
std::string view_of(void *object);

} // namespace support
