// Under most methods KSPMatSolve() is a loop of KSPSolve() that keeps only the last column's reason. This finds such a loop, so that a
// failure lasts to its end. PETSc does not announce one, but it calls PCSetUpOnBlocks() once more than the solves do, and then moves one
// vector from column to column.
#pragma once

#include "sys/petsc.hpp"

#include <optional>

namespace h2 {

class ColumnLoop {
public:
  struct Failure {
    KSPConvergedReason reason;
    std::string message;
  };

  void note_set_up() { ++set_ups_; }
  void note_solve(Vec x); // collective

  // Notes the end of a solve, and gives the failure of an earlier column of its loop.
  std::optional<Failure> note_end(KSPConvergedReason reason, const std::string &message);

private:
  int set_ups_ = 0; // since the last solve
  bool is_in_loop_ = false;
  PetscObjectId vector_ = 0;
  const Scalar *column_ = nullptr;
  std::optional<Failure> failure_;
};

} // namespace h2
