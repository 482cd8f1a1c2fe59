// What a PCH2MG can change in itself for a solve that does not get to its target.
#pragma once

#include "sys/petsc.hpp"

#include <optional>

namespace h2 {

struct Remedies {
  int shifts = 0;             // steps by which the kernel is shifted clear of its rounding
  bool has_large_top = false; // the coarse levels, where waves and indefinite matrices defeat a cycle, are left to a dense factorization

  bool operator==(const Remedies &) const = default;
};

// Those of its last set-up. None if it is no PCH2MG, is the published cycle, or is to be reused.
std::optional<Remedies> remedies_of(PC pc);

// Sets it up again, from its matrix as it now is. False, and it has its old remedies, if these cannot help or their set-up fails.
// Collective.
bool rebuild_preconditioner(PC pc, const Remedies &remedies);

// What a PCH2MG has added to the diagonal of a matrix that was singular to rounding, or null.
Vec shift_of(PC pc);

} // namespace h2
