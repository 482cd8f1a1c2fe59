#include "mat/glue/binary.hpp"

#include "mat/glue/state.hpp"
#include "mat/storage/replacing_file.hpp"
#include "mat/storage/saved_matrix.hpp"

#include <petsc/private/matimpl.h>
#include <sys/stat.h>
#include <unistd.h>

namespace h2 {

namespace {

template <class To, class From>
To same_flags(const From &flags)
{
  return {flags.symmetric, flags.hermitian, flags.definite};
}

void save(Mat A, const Writer::Sink &sink)
{
  const H2State &state = assembled_state(A);
  Header header = header_of(state.problem, state.op);
  (header.flipped ? header.cols : header.rows).block_size = std::max<Index>(1, A->rmap->bs);
  (header.flipped ? header.rows : header.cols).block_size = std::max<Index>(1, A->cmap->bs);
  if (header.one_set) header.cols = header.rows;
  header.asked = state.settings, header.variance = state.sum_variance.value_or(state.variance), header.nugget = state.nugget;
  header.map = state.map, header.tail_degree = state.tail ? state.tail->degree() : -1;
  header.declared = same_flags<Header::Flags>(state.declared_of_problem()), header.structure = same_flags<Header::Flags>(state.structure);
  header.definite_denied = state.definite_denied, header.keep_definite = state.keep_definite;
  header.has_nuggets = state.nuggets.has_value(), header.has_sparse = state.sparse != nullptr;
  const Comm comm(comm_of(A));
  header.changed = state.applied != Applied::nothing, header.has_surplus = !comm.all(state.surplus.empty());
  Writer out(comm, sink, header.version());
  write_header(out, header);
  save_contents(out, header, state.op, {state.nuggets, state.surplus, sparse_entries(state)});
}

void require_usable(Mat A, PetscViewer viewer, bool to_read)
{
  require(has_type(viewer, PETSCVIEWERBINARY), Fault::unsupported, "A MATH2 loads only from a binary viewer: use PetscViewerBinaryOpen()");
  int relation = MPI_UNEQUAL;
  MPI_Comm_compare(comm_of(A), comm_of(viewer), &relation);
  require(relation == MPI_IDENT || relation == MPI_CONGRUENT, Fault::wrong_argument, "The viewer must have the matrix's communicator");
  PetscFileMode mode = FILE_MODE_READ;
  check(PetscViewerFileGetMode(viewer, &mode));
  require((mode == FILE_MODE_READ) == to_read, Fault::wrong_state, "Open the viewer with ", to_read ? "FILE_MODE_READ" : "FILE_MODE_WRITE");
  check(PetscViewerSetUp(viewer));
}

// From the viewer's place to the end of its file.
Index bytes_left(const Comm &comm, PetscViewer viewer, const char *name)
{
#ifdef PETSC_HAVE_MPIIO
  PetscBool mpi_io = PETSC_FALSE;
  check(PetscViewerBinaryGetUseMPIIO(viewer, &mpi_io));
  if (mpi_io) {
    MPI_File file = MPI_FILE_NULL;
    MPI_Offset size = 0, place = 0;
    check(PetscViewerBinaryGetMPIIODescriptor(viewer, &file));
    check(PetscViewerBinaryGetMPIIOOffset(viewer, &place));
    MPI_File_get_size(file, &size);
    return comm.min<Index>(size - place);
  }
#endif
  int descriptor = -1;
  check(PetscViewerBinaryGetDescriptor(viewer, &descriptor));
  struct stat status {};
  const bool regular = comm.mpi_rank() == 0 && fstat(descriptor, &status) == 0 && S_ISREG(status.st_mode);
  const auto left = comm.max<Index>(regular ? status.st_size - lseek(descriptor, 0, SEEK_CUR) : -1);
  require(left >= 0, Fault::file, name, " is not a regular file, so its size is unknown. Load the MATH2 from a file");
  return left;
}

struct Layout {
  Range local;
  Extent shape;
};

// The sizes that the user has set, or else PETSc's usual split into whole blocks.
Layout choose_layout(const Comm &comm, PetscLayout given, Extent saved, const char *what)
{
  require(saved.count <= std::numeric_limits<PetscInt>::max(), Fault::out_of_range, "The saved matrix has ", saved.count, " ", what,
          ": load it with a PETSc that has 64-bit indices");
  require(given->N < 0 || given->N == saved.count, Fault::wrong_size, "The matrix was given ", given->N, " ", what,
          ", but the saved one has ", saved.count);
  const Index blocks = saved.count / saved.block_size;
  const Index size =
      given->n >= 0 ? given->n : saved.block_size * (blocks / comm.size() + (comm.mpi_rank() < blocks % comm.size() ? 1 : 0));
  const std::vector<Index> offsets = comm.offsets(size);
  require(offsets.back() == saved.count, Fault::wrong_size, "The local sizes add up to ", offsets.back(), " ", what,
          ", but the saved matrix has ", saved.count);
  if (!comm.all(size % saved.block_size == 0)) saved.block_size = 1;
  return {{offsets[comm.mpi_rank()], size}, saved};
}

void apply_layout(PetscLayout layout, const Layout &chosen)
{
  if (layout->setupcalled) return;
  check(PetscLayoutSetSize(layout, static_cast<PetscInt>(chosen.shape.count)));
  check(PetscLayoutSetLocalSize(layout, static_cast<PetscInt>(chosen.local.size)));
  check(PetscLayoutSetBlockSize(layout, static_cast<PetscInt>(chosen.shape.block_size)));
  check(PetscLayoutSetUp(layout));
}

} // namespace

void save_to(Mat A, PetscViewer viewer)
{
  require_usable(A, viewer, false);
  save(A, [&](auto bytes) { check(PetscViewerBinaryWrite(viewer, bytes.data(), static_cast<PetscInt>(bytes.size()), PETSC_CHAR)); });
}

void load_from(Mat A, PetscViewer viewer)
{
  H2State &state = state_of(A);
  const Comm comm(comm_of(A));
  const char *name = nullptr;
  require_usable(A, viewer, true);
  check(PetscViewerFileGetName(viewer, &name));
  const auto source = [&](auto bytes) {
    check(PetscViewerBinaryRead(viewer, bytes.data(), static_cast<PetscInt>(bytes.size()), nullptr, PETSC_CHAR));
  };
  Reader in(comm, source, bytes_left(comm, viewer, name), name);
  const Header header = read_header(in);
  const Layout rows = choose_layout(comm, A->rmap, header.flipped ? header.cols : header.rows, "rows");
  const Layout cols = choose_layout(comm, A->cmap, header.flipped ? header.rows : header.cols, "columns");
  require(comm.all(rows.local.size == cols.local.size) ||
              !(header.one_set || header.has_diagonal || header.has_nuggets || header.has_surplus),
          Fault::wrong_size, "The saved matrix needs one layout for its rows and columns");
  SavedMatrix saved;
  within_memory_limit(comm, "Loading", state.settings.memory_limit, 0,
                      [&] { saved = load_contents(comm, in, header, rows.local, cols.local, state.settings); });
  Owned<Mat> sparse = header.has_sparse ? sparse_matrix(comm, rows.local, cols.local.size, saved.terms.sparse) : Owned<Mat>();
  const auto given = header.map.empty() ? nullptr : std::make_shared<Problem>(saved.problem);
  if (given) given->map_points(inverse_map(header.map, header.dim));
  const Points &points = given ? given->targets : saved.problem.targets;
  const auto tail = header.tail_degree < 0 ? nullptr : std::make_shared<const Polynomials>(comm, points, header.dim, header.tail_degree);

  if (state.problem.format.dim == 0) check(MatH2SetTail(A, -1)); // the file overrides a tail that awaits its points
  state.refused_option.reset();
  apply_layout(A->rmap, rows), apply_layout(A->cmap, cols);
  check(MatSetUp(A));
  state.problem = std::move(saved.problem), state.op = std::move(saved.op), state.sparse = std::move(sparse);
  state.kernel = state.problem.kernel, state.given = given, state.map = header.map, state.sum_variance.reset();
  set_tail(A, tail);
  state.settings.tolerance = header.asked.tolerance, state.settings.leaf_size = header.asked.leaf_size,
  state.settings.eta = header.asked.eta;
  state.has_own_tolerance = header.asked.tolerance != default_tolerance;
  state.variance = header.variance, state.nugget = header.nugget, state.nuggets = std::move(saved.terms.nuggets);
  state.declared = same_flags<Structure>(header.declared), state.structure = same_flags<Structure>(header.structure);
  state.definite_denied = header.definite_denied, state.keep_definite = state.keep_definite && header.keep_definite;
  state.applied = header.changed ? Applied::operations : Applied::nothing;
  state.surplus = std::move(saved.terms.surplus);
  A->assembled = PETSC_TRUE;
  check(PetscObjectStateIncrease(object(A)));
  update(A);
}

} // namespace h2

PetscErrorCode MatH2Save(Mat A, const char filename[])
{
  using namespace h2;
  return guarded([&] {
    assembled_state(A);
    const Comm comm(comm_of(A));
    std::optional<ReplacingFile> file; // on the first process
    comm.together([&] {
      require(filename != nullptr && *filename != '\0', Fault::wrong_argument, "The file's name is NULL or empty");
      if (comm.mpi_rank() == 0) file.emplace(filename);
    });
    save(A, [&](auto bytes) { file ? file->write(bytes) : void(); });
    comm.together([&] { file ? file->commit() : void(); });
  });
}
