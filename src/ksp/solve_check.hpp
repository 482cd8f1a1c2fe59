// Whether a solve that converged has solved the user's system. A Krylov method knows only the residual that its recurrence
// carries, perhaps in another norm, and only the compressed matrix.
#pragma once

#include "sys/petsc.hpp"

#include <optional>

namespace h2 {

// One column of a solve, and what the method knows of it.
struct SolvedColumn {
  Vec b, x;
  Real norm;                    // the last one, of the KSP's type
  std::optional<Real> residual; // the 2-norm of the residual that it carried
  Real start;                   // the norm of the initial guess
  Real growth;                  // of a vector under the preconditioner; 0 where that cannot spoil the recurrence
};

class SolveCheck {
public:
  // What a column is found to have, relative to |b|. A part that is not at fault is 0.
  struct Finding {
    Real target = 1;
    Real residual = 0;    // with the matrix as it is
    Real compression = 0; // what the exact kernel adds
    Real tolerance = 0;   // that would bring that to the target
    bool failed = false;

    Real worst() const { return std::max(residual, compression); }
    Real excess() const { return failed ? infinity : worst() / target; }
  };

  void read_options(OptionItems items);

  // Costs two norms, unless they leave a doubt. With `fully` false, it looks only for a failure. Collective.
  Finding examine(KSP ksp, const SolvedColumn &column, bool fully = true) const;

  // After a solve: turns a false convergence into a failure, words any failure, warns, and if asked to, tightens what is at
  // fault and goes on from the solution so far. `worst` examines the columns. Collective.
  void review(KSP ksp, const std::function<Finding()> &worst, const std::function<void()> &solve_again);

  void forget() { message_.clear(); }
  const std::string &message() const { return message_; } // of the last solve, if it failed

private:
  bool tighten(KSP ksp, const Finding &finding, const std::function<void()> &solve_again);
  void warn(KSP ksp, const std::string &message);

  bool warns_ = true, tightens_ = false; // the options
  bool has_warned_ = false, is_solving_again_ = false;
  std::string message_;
};

// A KSPSolve() from within one of the same KSP, which has already scaled the system, made its guess and called its hooks.
void solve_within(KSP ksp, Vec b, Vec x);

// That of a PCH2MG, or null.
SolveCheck *solve_check_of(PC pc);

} // namespace h2
