// A kernel matrix given twice: to the library, and as a plain scalar formula for direct sums.
#pragma once

#include "support/clouds.hpp"
#include "support/dense.hpp"

#include <optional>

namespace support {

struct Site {
  const Real *x;
  PetscInt dim, index; // a point kernel gets no index
};

using Formula = std::function<Scalar(const Site &target, const Site &source)>;

Real distance(const Site &a, const Site &b);
Scalar named_kernel(MatH2KernelType type, Real length, Real r);

enum class Door { named, block, point, data };

enum class Layout { even, first_empty, all_on_last, growing };

struct Problem {
  Cloud points;
  std::optional<Cloud> sources{}; // if they are not the targets
  MatH2KernelType type = MAT_H2_EXPONENTIAL;
  Real length = 0.1;
  Formula formula{};       // in place of the named kernel; then a block callback, unless `door` asks for another
  Door door = Door::named; // how the library gets the entries
  std::optional<MatOption> declared{};
  Real variance = 1;
  Scalar nugget = 1e-3;
  Real tolerance = 1e-9; // which solves keep; PETSC_DECIDE lets them tighten it
  PetscInt block_size = 1;
  std::string options{}; // for MatSetFromOptions()
  Layout layout = Layout::even;
  MPI_Comm comm = PETSC_COMM_WORLD;
};

class System {
public:
  explicit System(Problem definition, bool assembled = true);
  System(const System &) = delete;

  operator Mat() const { return A_; }
  PetscErrorCode assemble() const;

  PetscInt rows() const { return problem.points.size(); }
  PetscInt cols() const { return sources().size(); }
  const Cloud &sources() const { return problem.sources ? *problem.sources : problem.points; }

  Scalar kernel(const Site &target, const Site &source) const;
  Scalar entry(PetscInt i, PetscInt j) const;
  Dense dense() const;

  // The products with some vectors by direct sums, and the norm of each row. Collective.
  struct Sums {
    std::vector<Values> products;
    Values row_norms;
  };
  Sums direct_sums(const std::vector<Values> &vectors) const;

  Problem problem;                     // callbacks read it as it is when they are called
  std::function<int()> before_block{}; // a block callback returns its result if that is not zero
  mutable std::int64_t entries_asked = 0;

private:
  Held<Mat> A_;
};

PetscErrorCode assemble(Mat A);
bool is_spd(Mat A);
Real bytes_of(Mat A);
Real entry_count(Mat A); // in all blocks, near and far

struct Solution {
  Values x;
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  PetscInt iterations = 0;
  PetscInt levels = 0; // or 0 if the set-up failed
  Real residual = 0;   // |b - A x| / |b|, recomputed with MatMult()
  std::string failure;
};

// PCH2MG under CG for an SPD matrix and under GMRES for any other, to an unpreconditioned residual of 1e-9.
class Solver {
public:
  static constexpr Real rtol = 1e-9;

  explicit Solver(Mat A, const std::string &options = "");

  operator KSP() const { return ksp_; }
  PC pc() const;
  PetscErrorCode set_up() const;
  PetscErrorCode try_solve(const Values &b) const;
  Solution solve(const Values &b) const;

private:
  Mat A_;
  std::string options_;
  Held<KSP> ksp_;
};

} // namespace support
