// A MATH2 beside the dense matrix that it should equal, and what else the tests of kernels share. All is collective.
#pragma once

#include "support/twins.hpp"

#include <memory>

namespace support {

// Each member changes both matrices.
struct Twin {
  // `define` replaces the library's kernel before assembly, while the problem's formula stays the truth.
  explicit Twin(Problem problem, const std::function<void(Mat)> &define = {});

  operator Mat() const { return matrix; }

  Twin &scale(Scalar factor);
  Twin &scale(const Values &left, const Values &right);
  Twin &shift(Scalar c);
  Twin &add(Scalar alpha, const Twin &other);
  Twin &add_sparse();
  Twin &transpose();
  Twin &select(const std::vector<PetscInt> &rows, const std::vector<PetscInt> &cols);

  Held<Mat> matrix;
  Dense dense;
  std::vector<std::shared_ptr<System>> systems; // which the callbacks read
};

// The products, to ten times the default tolerance; the entries, to `exact`; and no false flag.
testing::AssertionResult equals(Mat A, const Dense &dense, Real exact = 1e-12);
testing::AssertionResult is_right(const Twin &twin, Real exact = 1e-12);

Dense part_of(const Dense &A, const std::vector<PetscInt> &rows, const std::vector<PetscInt> &cols);
Values solve_dense(Dense A, Values b);

// first, first + step, ..., under `end`.
std::vector<PetscInt> stride(PetscInt first, PetscInt end, PetscInt step = 1);

// Each process of `comm` takes a share, in whole multiples of `block`.
Held<IS> index_set(const std::vector<PetscInt> &ids, MPI_Comm comm = PETSC_COMM_WORLD, PetscInt block = 1);

Formula of_distance(std::function<Scalar(Real)> function);

// Three rows at each point, with the mobility of spheres of radius a.
Problem spheres(const Cloud &centres, Real a);
Cloud thrice(const Cloud &points);

} // namespace support
