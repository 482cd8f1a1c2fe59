// Where KSPH2CG keeps its vectors, and how it applies the operator and the preconditioner to them. All collective.
//
// A plain MATH2 under an additive PCH2MG, or under none, has them in the chosen executor's memory and in tree order for the whole solve.
// Anything else has them on the host.
#pragma once

#include "ksp/block_method.hpp"

namespace h2::cg {

class Workspace {
public:
  enum Name { x, r, p, w, names }; // solutions, residuals, directions, and M r or A p

  virtual ~Workspace() = default;

  virtual const exec::VectorOps &ops() const = 0;
  virtual exec::Vectors operator[](Name name) = 0;

  // From the user's columns, and to them.
  virtual void load(exec::ConstVectors user, exec::Vectors own) const = 0;
  virtual void store(exec::ConstVectors own, exec::Vectors user) const = 0;

  // Drops all vectors but these ascending runs of them.
  virtual void keep(const std::vector<Range> &runs) = 0;

  // w = A p, and w = M r.
  virtual void multiply() = 0;
  virtual void precondition() = 0;

  // Takes a null space, if there is one, out of w.
  virtual void project(NullSpaceOf /*side*/) {}
};

bool can_stay_with_executor(KSP ksp);

// For `width` vectors, which start unset. The user's may be at the executor's site only if they can stay there.
std::unique_ptr<Workspace> workspace_for(KSP ksp, Index width, exec::Site site_of_users);

} // namespace h2::cg
