#include "measure.hpp"

#include <hmat/hmat.h>

namespace {

constexpr const char *help = R"(Measures hmat-oss on one problem, with symmetric storage and random cross approximation.

  -hodlr           factor a HODLR matrix and solve directly; otherwise a truncated Cholesky factor preconditions CG
  -tolerance T     of the compression (1e-9)
  -truncation T    of the Cholesky factor (1e-4)
  -leaf_size N     points a leaf (100)
  -eta ETA         admissibility, without -hodlr (2)

)";

struct Settings {
  bool hodlr = false;
  PetscReal tolerance = 1e-9;
  PetscReal truncation = 1e-4;
  PetscReal eta = 2;
  PetscInt leaf_size = 100;
};

// The problem in the order of hmat-oss's tree, so that every block is a pair of contiguous runs.
struct Entries {
  bench::Kernel kernel;
  bench::PointSet points;
  std::vector<double> diagonal_terms;
};

struct Block {
  const Entries *entries;
  int row;
  int column;
};

void prepare_block(int row, int, int column, int, int *, int *, int *, int *, void *entries, hmat_block_info_t *info)
{
  info->user_data = new Block{static_cast<const Entries *>(entries), row, column};
  info->release_user_data = [](void *block) { delete static_cast<Block *>(block); };
}

void compute_block(void *context, int row, int rows, int column, int columns, void *output)
{
  const Block &block = *static_cast<const Block *>(context);
  const Entries &entries = *block.entries;
  row += block.row;
  column += block.column;
  if (rows == 1) { // the matrix is symmetric, and a long column vectorizes
    std::swap(row, column);
    std::swap(rows, columns);
  }
  auto *values = static_cast<double *>(output);
  for (int j = column; j < column + columns; j++, values += rows) {
    entries.kernel.evaluate(entries.points, row, rows, entries.points[j], values);
    if (j >= row && j < row + rows) values[j - row] += entries.diagonal_terms[j];
  }
}

// Its matrices last until the program ends.
class HmatSolver : public bench::Solver {
public:
  explicit HmatSolver(const Settings &settings) : settings_(settings) { hmat_init_default_interface(&hmat_, HMAT_DOUBLE_PRECISION); }

  PetscErrorCode build(const bench::Problem &problem) override
  {
    PetscFunctionBeginUser;
    PetscCheck(hmat_.init() == 0, PETSC_COMM_SELF, PETSC_ERR_LIB, "hmat-oss did not start");
    size_ = problem.size;
    build_tree(problem);
    const int *order = hmat_cluster_get_indices(tree_);
    Entries entries{problem.kernel, {}, {}};
    entries.points.gather(problem.points, order, size_);
    for (PetscInt i = 0; i < size_; i++) entries.diagonal_terms.push_back(problem.diagonal_term(order[i]));

    hmat_admissibility_t *admissibility =
        settings_.hodlr ? hmat_create_admissibility_hodlr() : hmat_create_admissibility_standard(settings_.eta);
    matrix_ = hmat_.create_empty_hmatrix_admissibility(tree_, tree_, 1, admissibility);
    hmat_delete_admissibility(admissibility);
    hmat_.set_low_rank_epsilon(matrix_, settings_.tolerance);

    hmat_assemble_context_t assembly;
    hmat_assemble_context_init(&assembly);
    assembly.compression = hmat_create_compression_aca_random(settings_.tolerance);
    assembly.user_context = &entries;
    assembly.prepare = prepare_block;
    assembly.block_compute = compute_block;
    assembly.lower_symmetric = 1;
    assembly.progress = nullptr;
    PetscCheck(hmat_.assemble_generic(matrix_, &assembly) == 0, PETSC_COMM_SELF, PETSC_ERR_LIB, "hmat-oss failed to compress");
    hmat_delete_compression(assembly.compression);
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  PetscErrorCode multiply(Vec x, Vec y) override
  {
    const double one = 1;
    const double zero = 0;
    const double *in = nullptr;
    double *out = nullptr;

    PetscFunctionBeginUser;
    PetscCall(VecZeroEntries(y));
    PetscCall(VecGetArrayRead(x, &in));
    PetscCall(VecGetArray(y, &out));
    reordered_.assign(in, in + size_);
    const bool done = hmat_.vector_reorder(reordered_.data(), tree_, 0, nullptr, 1) == 0 &&
                      hmat_.gemm_dense('N', 'N', 'L', &one, matrix_, reordered_.data(), &zero, out, 1) == 0 &&
                      hmat_.vector_restore(out, tree_, 0, nullptr, 1) == 0;
    PetscCheck(done, PETSC_COMM_SELF, PETSC_ERR_LIB, "hmat-oss failed to multiply");
    PetscCall(VecRestoreArray(y, &out));
    PetscCall(VecRestoreArrayRead(x, &in));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  PetscErrorCode set_up() override
  {
    hmat_factorization_context_t factorization;

    PetscFunctionBeginUser;
    hmat_factorization_context_init(&factorization);
    factorization.factorization = settings_.hodlr ? hmat_factorization_hodlrsym : hmat_factorization_llt;
    factorization.progress = nullptr;
    factor_ = settings_.hodlr ? matrix_ : hmat_.copy(matrix_);
    if (!settings_.hodlr) {
      hmat_.set_low_rank_epsilon(factor_, settings_.truncation);
      PetscCheck(hmat_.truncate(factor_) == 0, PETSC_COMM_SELF, PETSC_ERR_LIB, "hmat-oss failed to truncate");
    }
    PetscCheck(hmat_.factorize_generic(factor_, &factorization) == 0, PETSC_COMM_SELF, PETSC_ERR_LIB, "hmat-oss failed to factor");
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  PetscErrorCode solve(Vec b, Vec x) override { return settings_.hodlr ? substitute(b, x) : solve_by_cg(b, x); }

private:
  void build_tree(const bench::Problem &problem)
  {
    std::vector<double> coordinates = problem.points.interleaved(3);
    hmat_clustering_algorithm_t *median = hmat_create_clustering_median();
    hmat_clustering_algorithm_t *clustering = hmat_create_clustering_max_dof(median, static_cast<int>(settings_.leaf_size));
    tree_ = hmat_create_cluster_tree(coordinates.data(), 3, static_cast<int>(size_), clustering);
    hmat_delete_clustering(clustering);
    hmat_delete_clustering(median);
  }

  PetscErrorCode substitute(Vec b, Vec x)
  {
    double *values = nullptr;

    PetscFunctionBeginUser;
    PetscCall(VecCopy(b, x));
    PetscCall(VecGetArray(x, &values));
    PetscCheck(hmat_.solve_systems(factor_, values, 1) == 0, PETSC_COMM_SELF, PETSC_ERR_LIB, "hmat-oss failed to solve");
    PetscCall(VecRestoreArray(x, &values));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  static PetscErrorCode multiply_shell(Mat A, Vec x, Vec y)
  {
    HmatSolver *self = nullptr;

    PetscFunctionBeginUser;
    PetscCall(MatShellGetContext(A, &self));
    PetscCall(self->multiply(x, y));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  static PetscErrorCode apply_shell(PC pc, Vec r, Vec z)
  {
    HmatSolver *self = nullptr;

    PetscFunctionBeginUser;
    PetscCall(PCShellGetContext(pc, &self));
    PetscCall(self->substitute(r, z));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  PetscErrorCode solve_by_cg(Vec b, Vec x)
  {
    Mat A = nullptr;
    KSP ksp = nullptr;
    PC pc = nullptr;

    PetscFunctionBeginUser;
    PetscCall(MatCreateShell(PETSC_COMM_WORLD, size_, size_, size_, size_, this, &A));
    PetscCall(MatShellSetOperation(A, MATOP_MULT, reinterpret_cast<void (*)()>(multiply_shell)));
    PetscCall(MatSetOption(A, MAT_SPD, PETSC_TRUE));
    PetscCall(driver::create_solver(A, &ksp));
    PetscCall(KSPGetPC(ksp, &pc));
    PetscCall(PCSetType(pc, PCSHELL));
    PetscCall(PCShellSetContext(pc, this));
    PetscCall(PCShellSetApply(pc, apply_shell));
    PetscCall(bench::solve_iteratively(ksp, b, x));
    PetscCall(KSPDestroy(&ksp));
    PetscCall(MatDestroy(&A));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  Settings settings_;
  hmat_interface_t hmat_{};
  hmat_cluster_tree_t *tree_ = nullptr;
  hmat_matrix_t *matrix_ = nullptr;
  hmat_matrix_t *factor_ = nullptr;
  PetscInt size_ = 0;
  std::vector<double> reordered_;
};

PetscErrorCode run_benchmark()
{
  bench::Problem problem;
  Settings settings{.hodlr = bench::flag("-hodlr")};

  PetscFunctionBeginUser;
  PetscCall(bench::require_one_process("hmat-oss"));
  PetscCall(PetscOptionsGetReal(nullptr, nullptr, "-tolerance", &settings.tolerance, nullptr));
  PetscCall(PetscOptionsGetReal(nullptr, nullptr, "-truncation", &settings.truncation, nullptr));
  PetscCall(PetscOptionsGetReal(nullptr, nullptr, "-eta", &settings.eta, nullptr));
  PetscCall(PetscOptionsGetInt(nullptr, nullptr, "-leaf_size", &settings.leaf_size, nullptr));
  PetscCall(problem.set_from_options());
  PetscCheck(problem.dim <= 3, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "hmat-oss is run in at most three dimensions");
  HmatSolver solver(settings);
  PetscCall(bench::measure(problem, solver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace

int main(int argc, char **argv)
{
  return driver::run(argc, argv, help, run_benchmark);
}
