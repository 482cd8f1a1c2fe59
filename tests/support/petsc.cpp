#include "support/petsc.hpp"

#include <cstdio>
#include <stdexcept>

namespace support {

namespace {

std::string last_message;

PetscErrorCode record_error(MPI_Comm, int, const char *, const char *, PetscErrorCode code, PetscErrorType type, const char *message,
                            void *)
{
  if (type == PETSC_ERROR_INITIAL) last_message = message != nullptr ? message : "";
  return code;
}

// From the first checked call on, errors are recorded and not printed.
void record_errors()
{
  static const int pushed = PetscPushErrorHandler(record_error, nullptr);
  (void)pushed;
}

MPI_Comm comm_of(void *object)
{
  return PetscObjectComm(static_cast<PetscObject>(object));
}

Held<Vec> filled(Held<Vec> x, const Values &values)
{
  if (values.empty()) return x;
  PetscInt first = 0, end = 0;
  Scalar *array = nullptr;
  ok(VecGetOwnershipRange(x, &first, &end));
  ok(VecGetArray(x, &array));
  for (PetscInt i = first; i < end; ++i) array[i - first] = values.at(i);
  ok(VecRestoreArray(x, &array));
  return x;
}

} // namespace

Scalar scalar(Real a, [[maybe_unused]] Real b)
{
#ifdef PETSC_USE_COMPLEX
  return {a, b};
#else
  return a;
#endif
}

void ok(int code)
{
  record_errors();
  if (code != 0) throw std::runtime_error("PETSc error " + std::to_string(code) + ": " + std::exchange(last_message, {}));
}

Failure failure_of(int code)
{
  return {code, std::exchange(last_message, {})};
}

Options::Options(const std::string &text)
{
  ok(PetscH2InitializePackage());
  ok(PetscOptionsCreate(&options_));
  ok(PetscOptionsInsertString(options_, text.c_str()));
  ok(PetscOptionsPush(options_));
}

Options::~Options()
{
  (void)PetscOptionsPop();
  (void)PetscOptionsDestroy(&options_);
}

PetscInt integer_option(const char *name, PetscInt fallback)
{
  ok(PetscOptionsGetInt(nullptr, nullptr, name, &fallback, nullptr));
  return fallback;
}

int process_count(MPI_Comm comm)
{
  int size = 0;
  MPI_Comm_size(comm, &size);
  return size;
}

int mpi_rank(MPI_Comm comm)
{
  int rank = 0;
  MPI_Comm_rank(comm, &rank);
  return rank;
}

Real sum_over(MPI_Comm comm, Real value)
{
  ok(MPI_Allreduce(MPI_IN_PLACE, &value, 1, MPIU_REAL, MPI_SUM, comm));
  return value;
}

void on_subcommunicator(int colour, const std::function<void(MPI_Comm)> &work)
{
  MPI_Comm comm = MPI_COMM_NULL;
  ok(MPI_Comm_split(PETSC_COMM_WORLD, colour, -mpi_rank(), &comm)); // in reverse, so that no rank is the world's
  if (comm == MPI_COMM_NULL) return;
  work(comm);
  ok(MPI_Comm_free(&comm));
}

Held<Vec> row_vector(Mat A, const Values &values)
{
  Held<Vec> x;
  ok(MatCreateVecs(A, nullptr, x.out()));
  return filled(std::move(x), values);
}

Held<Vec> column_vector(Mat A, const Values &values)
{
  Held<Vec> x;
  ok(MatCreateVecs(A, x.out(), nullptr));
  return filled(std::move(x), values);
}

Values gather(Vec x)
{
  PetscInt size = 0, first = 0, end = 0;
  const Scalar *array = nullptr;
  ok(VecGetSize(x, &size));
  ok(VecGetOwnershipRange(x, &first, &end));
  Values whole(size);
  ok(VecGetArrayRead(x, &array));
  std::copy_n(array, end - first, whole.begin() + first);
  ok(VecRestoreArrayRead(x, &array));
  if (size > 0) ok(MPI_Allreduce(MPI_IN_PLACE, whole.data(), static_cast<int>(size), MPIU_SCALAR, MPIU_SUM, comm_of(x)));
  return whole;
}

Held<Mat> dense_block(Vec like, const std::vector<Values> &columns)
{
  PetscInt first = 0, end = 0;
  ok(VecGetOwnershipRange(like, &first, &end));
  Held<Mat> X;
  Scalar *array = nullptr;
  ok(MatCreateDense(comm_of(like), end - first, PETSC_DECIDE, PETSC_DETERMINE, static_cast<PetscInt>(columns.size()), nullptr, X.out()));
  ok(MatDenseGetArray(X, &array));
  for (Scalar *next = array; const Values &column : columns) next = std::copy(column.begin() + first, column.begin() + end, next);
  ok(MatDenseRestoreArray(X, &array));
  ok(MatAssemblyBegin(X, MAT_FINAL_ASSEMBLY));
  ok(MatAssemblyEnd(X, MAT_FINAL_ASSEMBLY));
  return X;
}

std::vector<Values> gather_columns(Mat X)
{
  PetscInt count = 0;
  ok(MatGetSize(X, nullptr, &count));
  std::vector<Values> columns;
  for (PetscInt j = 0; j < count; ++j) {
    Vec column = nullptr;
    ok(MatDenseGetColumnVecRead(X, j, &column));
    columns.push_back(gather(column));
    ok(MatDenseRestoreColumnVecRead(X, j, &column));
  }
  return columns;
}

Values times(Mat A, const Values &x)
{
  const Held<Vec> y = row_vector(A);
  ok(MatMult(A, column_vector(A, x), y));
  return gather(y);
}

Values transpose_times(Mat A, const Values &x)
{
  const Held<Vec> y = column_vector(A);
  ok(MatMultTranspose(A, row_vector(A, x), y));
  return gather(y);
}

Values apply_cycle(PC pc, const Values &b, bool transposed)
{
  Mat A = nullptr;
  ok(PCGetOperators(pc, nullptr, &A));
  const Held<Vec> x = column_vector(A);
  ok((transposed ? PCApplyTranspose : PCApply)(pc, row_vector(A, b), x));
  return gather(x);
}

Real norm(const Values &x)
{
  return std::sqrt(PetscRealPart(dot(x, x)));
}

Scalar dot(const Values &x, const Values &y)
{
  Scalar sum = 0;
  for (std::size_t i = 0; i < x.size(); ++i) sum += PetscConj(x[i]) * y.at(i);
  return sum;
}

Values combine(Scalar a, const Values &x, Scalar b, const Values &y)
{
  if (x.size() != y.size()) throw std::length_error("The vectors differ in length");
  Values z(x.size());
  for (std::size_t i = 0; i < x.size(); ++i) z[i] = a * x[i] + b * y[i];
  return z;
}

Values permuted(const Values &x, const std::vector<PetscInt> &order)
{
  Values y;
  y.reserve(order.size());
  for (const PetscInt i : order) y.push_back(x[i]);
  return y;
}

Real relative_distance(const Values &found, const Values &expected)
{
  const Real size = norm(expected);
  return norm(combine(1, found, -1, expected)) / (size > 0 ? size : 1);
}

std::string view_of(void *object)
{
  const MPI_Comm comm = comm_of(object);
  char *buffer = nullptr;
  std::size_t size = 0;
  FILE *stream = open_memstream(&buffer, &size);
  Held<PetscViewer> viewer;
  ok(PetscViewerASCIIOpenWithFILE(comm, stream, viewer.out()));
  ok(PetscObjectView(static_cast<PetscObject>(object), viewer));
  viewer = {};
  std::fclose(stream);
  std::string text(buffer, size);
  std::free(buffer);
  text.resize(static_cast<std::size_t>(sum_over(comm, static_cast<Real>(size))));
  ok(MPI_Bcast(text.data(), static_cast<int>(text.size()), MPI_CHAR, 0, comm));
  return text;
}

} // namespace support
