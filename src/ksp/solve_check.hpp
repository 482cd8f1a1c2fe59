// Holds a KSP's solve to its target: runs the method and its refinement, and words the outcome.
#pragma once

#include "ksp/refinement.hpp"
#include "ksp/remedies.hpp"

namespace h2 {

class SolveCheck {
public:
  void read_options(OptionItems items);

  // The body of a KSP's solve. `method` runs the KSP's method on the user's system and then calls finish(). Whatever is thrown, the KSP
  // and the right-hand side stay usable. Collective.
  void run(KSP ksp, const std::function<void()> &method);

  // Whether finish() would have nothing to do, by claims that have |b| and |x|. Collective.
  bool is_settled(KSP ksp, Mat A, const std::vector<Claim> &claims) const;

  // Refines a solve that has ended, and sets its reason. Collective.
  void finish(const EndedSolve &solve);

  void fail(KSP ksp, KSPConvergedReason reason, std::string message);

  void forget() { message_.clear(); }
  const std::string &message() const { return message_; } // of the last solve, if it failed

private:
  void warn(KSP ksp, const std::string &message);

  bool warns_ = true, overrides_tolerance_ = false; // the options
  bool has_warned_ = false;
  std::string message_;
};

// That of a PCH2MG, or null.
SolveCheck *solve_check_of(PC pc);

// Suits a PCH2MG to the Krylov method, which its set-up cannot see, and to changes that PETSc does not report. Collective.
void prepare_for_solve(PC pc, KSP ksp);

} // namespace h2
